/* The native executor: runs a list of operations. native.py declares the same structures, field for field,
 * and the Python side of each operation defines what it means. */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

enum { TIME, STEP_NUMBER, ROW_COUNT, IS_ENDING }; /* the first slots, as in signal_values.py */
enum { CALL_PYTHON, GET, SET, STEP, RECORD, WATCH, NEXT_INSTANT };
enum { NEEDS_PYTHON, FINISHED };

typedef void (*AnyFunction)(void); /* its arguments differ between FMI 2 and 3 */

/* One call that gets or sets Real variables. */
typedef struct {
    int fmi;
    AnyFunction function;
    void *instance;
    const unsigned *references;
    size_t n_references;
    double *buffer;
    size_t n_values;
    const int *sources, *targets; /* slots */
} Transfer;

typedef struct {
    int fmi;
    AnyFunction function;
    void *instance;
    int time_slot;
    double length;
    const int *never_goes_back; /* FMI's noSetFMUStatePriorToCurrentPoint */
    bool *needs_event, *ends, *returned_early;
    double *reached;
} DoStep;

/* Some slots, and the rows that record them or the pairs of bounds that they must keep. */
typedef struct {
    const int *slots;
    size_t n_slots;
    double *numbers;
} Selection;

typedef struct {
    double origin, step;
} TimeGrid;

typedef struct {
    int kind;
    long long every; /* it is done at the steps whose number is a multiple of this */
    union {
        void *callable;
        Transfer transfer;
        DoStep do_step;
        Selection selection;
        TimeGrid grid;
    };
} Operation;

/* The operations before `body` are done once; the others once for each step. */
typedef struct {
    const Operation *operations;
    int count, body;
    int at, steps_left, status; /* where it stopped, and the FMI status there */
    double *slots;
    void *(*call)(void *);
    void (*release)(void *);
} Program;

static int call_transfer(const Transfer *call) {
    if (call->fmi == 2)
        return ((int (*)(void *, const unsigned *, size_t, double *))call->function)(
            call->instance, call->references, call->n_references, call->buffer);
    return ((int (*)(void *, const unsigned *, size_t, double *, size_t))call->function)(
        call->instance, call->references, call->n_references, call->buffer, call->n_values);
}

static int call_do_step(const DoStep *call, double time) {
    if (call->fmi == 2)
        return ((int (*)(void *, double, double, int))call->function)(call->instance, time, call->length,
                                                                      *call->never_goes_back);
    return ((int (*)(void *, double, double, bool, bool *, bool *, bool *, double *))call->function)(
        call->instance, time, call->length, *call->never_goes_back, call->needs_event, call->ends,
        call->returned_early, call->reached);
}

/* Each of these returns false if Python has to look at the operation. */

static inline bool call_python(void *callable, const Program *program) {
    void *result = program->call(callable);
    if (result) program->release(result);
    return result != NULL;
}

static inline bool get(const Transfer *call, Program *program) {
    bool are_finite = true;
    program->status = call_transfer(call);
    for (size_t i = 0; i < call->n_values; i++) {
        program->slots[call->targets[i]] = call->buffer[i];
        if (!isfinite(call->buffer[i])) are_finite = false;
    }
    return program->status == 0 && are_finite;
}

static inline bool set(const Transfer *call, Program *program) {
    for (size_t i = 0; i < call->n_values; i++) {
        call->buffer[i] = program->slots[call->sources[i]];
        program->slots[call->targets[i]] = call->buffer[i];
    }
    program->status = call_transfer(call);
    return program->status == 0;
}

static inline bool do_step(const DoStep *call, Program *program) {
    program->status = call_do_step(call, program->slots[call->time_slot]);
    return program->status == 0 && !*call->ends;
}

static inline bool record(const Selection *table, double *slots) {
    double *row = table->numbers + (size_t)slots[ROW_COUNT] * table->n_slots;
    for (size_t i = 0; i < table->n_slots; i++) row[i] = slots[table->slots[i]];
    slots[ROW_COUNT] += 1;
    return true;
}

static inline bool watch(const Selection *limits, const double *slots) {
    for (size_t i = 0; i < limits->n_slots; i++) {
        const double value = slots[limits->slots[i]];
        if (!(limits->numbers[2 * i] <= value && value <= limits->numbers[2 * i + 1])) return false;
    }
    return true;
}

static inline bool perform(const Operation *operation, Program *program) {
    switch (operation->kind) {
    case GET: return get(&operation->transfer, program);
    case SET: return set(&operation->transfer, program);
    case STEP: return do_step(&operation->do_step, program);
    case RECORD: return record(&operation->selection, program->slots);
    case WATCH: return watch(&operation->selection, program->slots);
    default: return call_python(operation->callable, program);
    }
}

static int run_from(Program *program, int at) {
    double *slots = program->slots;
    long long step_number = (long long)slots[STEP_NUMBER];
    for (;; at++) {
        const Operation *operation;
        if (at == program->count) at = program->body;
        if (at == program->body && program->steps_left-- == 0) return FINISHED;
        operation = &program->operations[at];
        if (operation->kind == NEXT_INSTANT) {
            if (slots[IS_ENDING]) return FINISHED;
            slots[STEP_NUMBER] = (double)++step_number;
            slots[TIME] = operation->grid.origin + slots[STEP_NUMBER] * operation->grid.step;
        } else if ((operation->every == 1 || step_number % operation->every == 0) && !perform(operation, program)) {
            program->at = at;
            return NEEDS_PYTHON;
        }
    }
}

EXPORT int execute(Program *program, int steps) {
    program->steps_left = steps;
    program->at = -1;
    return run_from(program, 0);
}

/* Goes on after the operation that Python has looked at. */
EXPORT int resume(Program *program) { return run_from(program, program->at + 1); }

EXPORT int operation_size(void) { return sizeof(Operation); }
