/* The one way into omc's code, which throws by longjmp, prints its messages and keeps global variables. */
#include "omc.h"

#ifdef _WIN32
#include <windows.h>
static SRWLOCK omc_lock = SRWLOCK_INIT;
static void lock_omc(void) { AcquireSRWLockExclusive(&omc_lock); }
static void unlock_omc(void) { ReleaseSRWLockExclusive(&omc_lock); }
#else
#include <pthread.h>
static pthread_mutex_t omc_lock = PTHREAD_MUTEX_INITIALIZER;
static void lock_omc(void) { pthread_mutex_lock(&omc_lock); }
static void unlock_omc(void) { pthread_mutex_unlock(&omc_lock); }
#endif

extern OMCMemPoolBlock *memory_pools;
static Instance *current; /* the holder of the lock */

/* A message waits until the lock is free again, because the importer's logger may take locks of its own. */
static void post(LogLevel level, const char *text) {
    struct Equations *own = current->equations;
    Message *message = &own->waiting[own->n_waiting];
    if (own->n_waiting < MOST_WAITING_MESSAGES && replace_text(&message->text, text)) {
        message->level = level;
        own->n_waiting++;
    }
}

/* omc words a failed assertion as: ... violated at time 1\n(condition) --> "the model's message". */
static void word_message(char *text, FILE_INFO place, const char *said) {
    const char *arrow = strstr(said, ") --> \"");
    const char *start = arrow ? arrow + strlen(") --> \"") : said;
    int length = (int)strlen(start) - (arrow != NULL), written = 0;
    while (length > 0 && start[length - 1] == '\n') length--;
    if (place.lineStart) written = snprintf(text, MESSAGE_SIZE / 4, "%.200s:%d: ", place.filename, place.lineStart);
    snprintf(text + written, MESSAGE_SIZE - written, "%.*s (at t = %.10g)", length < 700 ? length : 700, start,
             current->v[SLOT_TIME]);
}

static void warn_once(FILE_INFO place, const char *said) {
    struct Equations *own = current->equations;
    const int position[] = {place.lineStart, place.colStart};
    char text[MESSAGE_SIZE];
    uint64_t hash;
    if (strstr(said, "assertion has been violated") && !strstr(said, ") --> \"")) return; /* an error's preamble */
    own->has_violation |= own->is_trial;
    if (own->is_trial || own->n_warnings == MOST_WARNINGS) return;
    /* A message may hold changing numbers, so only its place or its first words tell it from others. */
    if (place.lineStart) hash = hashed(hashed(1, place.filename, strlen(place.filename)), position, sizeof position);
    else hash = hashed(1, said, strcspn(said, "0123456789"));
    for (int i = 0; i < own->n_warnings; i++)
        if (own->warnings[i] == hash) return;
    own->warnings[own->n_warnings++] = hash;
    word_message(text, place, said);
    post(LEVEL_WARNING, text);
}

static void on_message(int type, int stream, FILE_INFO place, int indent, char *said, int subline, const int *indexes) {
    struct Equations *own = current->equations;
    const int is_thrown = type == OMC_LOG_TYPE_DEBUG && stream == OMC_LOG_ASSERT;
    if (type == OMC_LOG_TYPE_WARNING && own->omc && own->omc->info.noThrowDivZero) return; /* at a loop's guess */
    if (is_thrown || type == OMC_LOG_TYPE_ERROR) word_message(own->complaint, place, said);
    else if (type == OMC_LOG_TYPE_WARNING) warn_once(place, said);
    else if (stream == OMC_LOG_ASSERT) own->has_violation = 1;
    else if (!own->is_trial) post(LEVEL_EVENT, said);
}

static void on_message_end(int stream) {}

#define FORMAT_INTO(said, format)                        \
    do {                                                 \
        va_list arguments;                               \
        va_start(arguments, format);                     \
        vsnprintf(said, sizeof said, format, arguments); \
        va_end(arguments);                               \
    } while (0)

static __attribute__((noreturn)) void throw_with(FILE_INFO place, const char *said) {
    word_message(current->equations->complaint, place, said);
    longjmp(*current->equations->thread.simulationJumpBuffer, 1);
}

static __attribute__((noreturn)) void on_assert(threadData_t *thread, FILE_INFO place, const char *format, ...) {
    char said[2 * MESSAGE_SIZE];
    FORMAT_INTO(said, format);
    throw_with(place, said);
}

static __attribute__((noreturn)) void on_assert_in_equation(threadData_t *thread, FILE_INFO place, const int *indexes,
                                                            const char *format, ...) {
    char said[2 * MESSAGE_SIZE];
    FORMAT_INTO(said, format);
    throw_with(place, said);
}

static __attribute__((noreturn)) void on_throw(threadData_t *thread) {
    throw_with(omc_dummyFileInfo, "An external function failed.");
}

static void on_warning(FILE_INFO place, const char *format, ...) {
    char said[2 * MESSAGE_SIZE];
    FORMAT_INTO(said, format);
    warn_once(place, said);
}

/* omc passes the model's text in the place of a format, so it must not be read as one. */
static void on_terminate(FILE_INFO place, const char *said, ...) {
    char text[MESSAGE_SIZE];
    current->equations->has_violation |= current->equations->is_trial;
    current->equations->wants_end = current->equations->is_trial;
    if (current->equations->is_trial) return;
    word_message(text, place, said);
    request_end(current, text);
}

void pycosim_assert(int is_lenient, int holds, modelica_string message, int level) {
    enum { ASSERTION_LEVEL_WARNING = 1 };
    if (holds) return;
    if (is_lenient) current->equations->has_violation = 1;
    else if (level == ASSERTION_LEVEL_WARNING) warn_once(omc_dummyFileInfo, MMC_STRINGDATA(message));
    else throw_with(omc_dummyFileInfo, MMC_STRINGDATA(message));
}

static void keep_in_pool(void *text) {}

static void install_handlers(void) {
    messageFunction = on_message;
    messageClose = messageCloseWarning = on_message_end;
    omc_assert = on_assert;
    omc_assert_withEquationIndexes = on_assert_in_equation;
    omc_assert_warning = on_warning;
    omc_terminate = on_terminate;
    omc_throw = on_throw;
    omc_useStream[OMC_LOG_STDOUT] = omc_useStream[OMC_LOG_ASSERT] = 1;
    maxEventIterations = 200;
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

static int try_work(Instance *s, void (*work)(Instance *)) {
    threadData_t *thread = &s->equations->thread;
    jmp_buf jump;
    thread->mmc_jumper = thread->globalJumpBuffer = thread->simulationJumpBuffer = &jump;
    thread->currentErrorStage = ERROR_SIMULATION;
    if (setjmp(jump)) return 0;
    load_strings(s->equations->omc);
    work(s);
    return 1;
}

typedef enum { AS_TRIAL = 1, KEEPING_MEMORY = 2 } Manner;

/* Gives 0 if omc's code threw; the complaint then says why. */
static int guarded(Instance *s, void (*work)(Instance *), int manner) {
    struct Equations *own = s->equations;
    MemPoolState pool;
    int done;
    lock_omc();
    if (messageFunction != on_message) install_handlers();
    current = s;
    OMC_MAIN_THREADDATA_NAME = &own->thread;
    memory_pools = own->pool;
    pool = omc_util_get_pool_state();
    own->is_trial = manner & AS_TRIAL;
    own->complaint[0] = 0;
    done = try_work(s, work);
    own->is_in_event = 0;
    if (done) own->complaint[0] = 0;
    if (!done && own->omc) {
        SIMULATION_INFO *info = &own->omc->info;
        info->discreteCall = info->solveContinuous = info->noThrowDivZero = 0;
    }
    keep_strings(own->omc);
    if (!(manner & KEEPING_MEMORY)) omc_util_restore_pool_state(pool);
    own->pool = memory_pools;
    unlock_omc();
    for (int i = 0; i < own->n_waiting; i++) s->log(s, own->waiting[i].level, own->waiting[i].text);
    own->n_waiting = 0;
    return done;
}

static void *allocated(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (!memory) throw_with(omc_dummyFileInfo, "Out of memory.");
    return memory;
}
