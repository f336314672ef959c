/* The one way into omc's code, which throws by longjmp, prints its messages and keeps global variables. */
#include "omc.h"

#ifdef _WIN32
#include <windows.h>
static SRWLOCK omc_lock = SRWLOCK_INIT;
static void lock_omc(void) {
    AcquireSRWLockExclusive(&omc_lock);
}
static void unlock_omc(void) {
    ReleaseSRWLockExclusive(&omc_lock);
}
#else
#include <pthread.h>
static pthread_mutex_t omc_lock = PTHREAD_MUTEX_INITIALIZER;
static void lock_omc(void) {
    pthread_mutex_lock(&omc_lock);
}
static void unlock_omc(void) {
    pthread_mutex_unlock(&omc_lock);
}
#endif

enum { LONGEST_MODEL_MESSAGE = 700, MOST_EVENT_ITERATIONS = 200 };

extern OMCMemPoolBlock *memory_pools;
static Instance *lock_holder;

/* A message waits until the lock is free again, because the importer's logger may take locks of its own. */
static void queue_message(LogLevel level, const char *text) {
    struct Equations *equations = lock_holder->equations;
    Message *message = &equations->waiting[equations->n_waiting];
    if (equations->n_waiting < MOST_WAITING_MESSAGES && replace_text(&message->text, text)) {
        message->level = level;
        equations->n_waiting++;
    }
}

/* omc words a failed assertion as: ... violated at time 1\n(condition) --> "the model's message". */
static void format_message(char *text, FILE_INFO place, const char *message_text) {
    const char *arrow = strstr(message_text, ") --> \"");
    const char *start = arrow ? arrow + strlen(") --> \"") : message_text;
    int length = (int)strlen(start);
    int written = 0;
    if (arrow) length--; /* Leave out the closing quotation mark. */
    while (length > 0 && start[length - 1] == '\n')
        length--;
    if (place.lineStart) written = snprintf(text, MESSAGE_SIZE / 4, "%.200s:%d: ", place.filename, place.lineStart);
    snprintf(text + written, MESSAGE_SIZE - written, "%.*s (at t = %.10g)",
             length < LONGEST_MODEL_MESSAGE ? length : LONGEST_MODEL_MESSAGE, start, lock_holder->slots[SLOT_TIME]);
}

static void warn_once(FILE_INFO place, const char *message_text) {
    struct Equations *equations = lock_holder->equations;
    const int position[] = {place.lineStart, place.colStart};
    char text[MESSAGE_SIZE];
    uint64_t hash;
    if (strstr(message_text, "assertion has been violated") && !strstr(message_text, ") --> \""))
        return; /* an error's preamble */
    if (equations->is_trial) equations->has_violation = 1;
    if (equations->is_trial || equations->n_warnings == MOST_WARNINGS) return;
    /* A message may hold changing numbers, so only its place or its first words tell it from others. */
    if (place.lineStart) hash = hashed(hashed(1, place.filename, strlen(place.filename)), position, sizeof position);
    else hash = hashed(1, message_text, strcspn(message_text, "0123456789"));
    for (int i = 0; i < equations->n_warnings; i++)
        if (equations->warnings[i] == hash) return;
    equations->warnings[equations->n_warnings++] = hash;
    format_message(text, place, message_text);
    queue_message(LEVEL_WARNING, text);
}

static void on_message(int type, int stream, FILE_INFO place, int indent, char *message_text, int subline,
                       const int *indexes) {
    struct Equations *equations = lock_holder->equations;
    const int is_thrown = type == OMC_LOG_TYPE_DEBUG && stream == OMC_LOG_ASSERT;
    if (type == OMC_LOG_TYPE_WARNING && equations->omc && equations->omc->info.noThrowDivZero)
        return; /* at a loop's guess */
    if (is_thrown || type == OMC_LOG_TYPE_ERROR) format_message(equations->error_message, place, message_text);
    else if (type == OMC_LOG_TYPE_WARNING) warn_once(place, message_text);
    else if (stream == OMC_LOG_ASSERT) equations->has_violation = 1;
    else if (!equations->is_trial) queue_message(LEVEL_EVENT, message_text);
}

static void on_message_end(int stream) {
}

#define FORMAT_INTO(message_text, format)                                \
    do {                                                                 \
        va_list arguments;                                               \
        va_start(arguments, format);                                     \
        vsnprintf(message_text, sizeof message_text, format, arguments); \
        va_end(arguments);                                               \
    } while (0)

static __attribute__((noreturn)) void throw_with(FILE_INFO place, const char *message_text) {
    format_message(lock_holder->equations->error_message, place, message_text);
    longjmp(*lock_holder->equations->thread.simulationJumpBuffer, 1);
}

static __attribute__((noreturn)) void on_assert(threadData_t *thread, FILE_INFO place, const char *format, ...) {
    char message_text[2 * MESSAGE_SIZE];
    FORMAT_INTO(message_text, format);
    throw_with(place, message_text);
}

static __attribute__((noreturn)) void on_assert_in_equation(threadData_t *thread, FILE_INFO place, const int *indexes,
                                                            const char *format, ...) {
    char message_text[2 * MESSAGE_SIZE];
    FORMAT_INTO(message_text, format);
    throw_with(place, message_text);
}

static __attribute__((noreturn)) void on_throw(threadData_t *thread) {
    throw_with(omc_dummyFileInfo, "An external function failed.");
}

static void on_warning(FILE_INFO place, const char *format, ...) {
    char message_text[2 * MESSAGE_SIZE];
    FORMAT_INTO(message_text, format);
    warn_once(place, message_text);
}

/* omc passes the model's text in the place of a format, so it must not be read as one. */
static void on_terminate(FILE_INFO place, const char *message_text, ...) {
    char text[MESSAGE_SIZE];
    if (lock_holder->equations->is_trial) lock_holder->equations->has_violation = 1;
    lock_holder->equations->wants_end = lock_holder->equations->is_trial;
    if (lock_holder->equations->is_trial) return;
    format_message(text, place, message_text);
    request_end(lock_holder, text);
}

void pycosim_assert(int is_lenient, int holds, modelica_string message, int level) {
    enum { ASSERTION_LEVEL_WARNING = 1 };
    if (holds) return;
    if (is_lenient) lock_holder->equations->has_violation = 1;
    else if (level == ASSERTION_LEVEL_WARNING) warn_once(omc_dummyFileInfo, MMC_STRINGDATA(message));
    else throw_with(omc_dummyFileInfo, MMC_STRINGDATA(message));
}

static void keep_in_pool(void *text) {
}

static void install_handlers(void) {
    messageFunction = on_message;
    messageClose = on_message_end;
    messageCloseWarning = on_message_end;
    omc_assert = on_assert;
    omc_assert_withEquationIndexes = on_assert_in_equation;
    omc_assert_warning = on_warning;
    omc_terminate = on_terminate;
    omc_throw = on_throw;
    omc_useStream[OMC_LOG_STDOUT] = 1;
    omc_useStream[OMC_LOG_ASSERT] = 1;
    maxEventIterations = MOST_EVENT_ITERATIONS;
    /* omc never frees these, so they come from the pool too. */
    omc_alloc_interface.malloc_string = (char *(*)(size_t))omc_alloc_interface.malloc_atomic;
    omc_alloc_interface.malloc_string_persist = omc_alloc_interface.malloc_atomic;
    omc_alloc_interface.free_string_persist = keep_in_pool;
}

static modelica_string *string_place(Omc *omc, long i) {
    const long count = omc->model.nVariablesString;
    return i < count ? &omc->data.localData[0]->stringVars[i] : &omc->info.stringVarsPre[i - count];
}

/* Strings live in the pool, which is emptied after each call. */
static void load_strings(Omc *omc) {
    for (long i = 0; omc && omc->strings && i < 2 * omc->model.nVariablesString; i++)
        if (omc->strings[i]) *string_place(omc, i) = mmc_mk_scon(omc->strings[i]);
}

static void keep_strings(Omc *omc) {
    for (long i = 0; omc && omc->strings && i < 2 * omc->model.nVariablesString; i++)
        if (*string_place(omc, i)) replace_text(&omc->strings[i], MMC_STRINGDATA(*string_place(omc, i)));
}

static int try_work(Instance *instance, void (*work)(Instance *)) {
    threadData_t *thread = &instance->equations->thread;
    jmp_buf jump;
    thread->mmc_jumper = &jump;
    thread->globalJumpBuffer = &jump;
    thread->simulationJumpBuffer = &jump;
    thread->currentErrorStage = ERROR_SIMULATION;
    if (setjmp(jump)) return 0;
    load_strings(instance->equations->omc);
    work(instance);
    return 1;
}

typedef enum { AS_TRIAL = 1, KEEPING_MEMORY = 2 } GuardOption;

/* Gives 0 if omc's code threw; the error message then says why. */
static int guarded(Instance *instance, void (*work)(Instance *), int options) {
    struct Equations *equations = instance->equations;
    MemPoolState pool;
    int done;
    lock_omc();
    if (messageFunction != on_message) install_handlers();
    lock_holder = instance;
    OMC_MAIN_THREADDATA_NAME = &equations->thread;
    memory_pools = equations->pool;
    pool = omc_util_get_pool_state();
    equations->is_trial = options & AS_TRIAL;
    equations->error_message[0] = 0;
    done = try_work(instance, work);
    equations->is_in_event = 0;
    if (done) equations->error_message[0] = 0;
    if (!done && equations->omc) {
        SIMULATION_INFO *info = &equations->omc->info;
        info->discreteCall = 0;
        info->solveContinuous = 0;
        info->noThrowDivZero = 0;
    }
    keep_strings(equations->omc);
    if (!(options & KEEPING_MEMORY)) omc_util_restore_pool_state(pool);
    equations->pool = memory_pools;
    unlock_omc();
    for (int i = 0; i < equations->n_waiting; i++)
        instance->log(instance, equations->waiting[i].level, equations->waiting[i].text);
    equations->n_waiting = 0;
    return done;
}

static void *allocate_or_throw(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (!memory) throw_with(omc_dummyFileInfo, "Out of memory.");
    return memory;
}
