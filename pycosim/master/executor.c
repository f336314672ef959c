/* The native executor: runs a list of operations over a range of steps. executors.py builds the list,
 * and operations.py defines what each operation means. */
#include <stdbool.h>
#include <stddef.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

enum { TIME, STEP_NUMBER, ROWS };
enum { PYTHON, GET, SET, STEP, RECORD, WATCH };

/* All members are as wide as a pointer, so that Python can fill an array of integers. */
typedef struct {
    ptrdiff_t kind, every, fmi;
    void (*function)(void);
    void *subject; /* the FMU's instance, or the Python callable */
    const unsigned *references; /* for a step, the flag noSetFMUStatePriorToCurrentPoint */
    ptrdiff_t n_references;
    double *buffer; /* the call's values; the table; the bounds; or FMI 3's time reached */
    ptrdiff_t count; /* of values; for a step, the slot of its time */
    const int *sources, *targets;
    bool *event, *ends, *early;
} Operation;

typedef struct {
    double start, step;
    long long k, end; /* the present step, and the first that is not to be run */
    long long at, status;
    double *values;
    void *(*call)(void *);
    void (*release)(void *);
} Cursor;

static int transfer(const Operation *op) {
    if (op->fmi == 2)
        return ((int (*)(void *, const unsigned *, size_t, double *))op->function)(
            op->subject, op->references, op->n_references, op->buffer);
    return ((int (*)(void *, const unsigned *, size_t, double *, size_t))op->function)(
        op->subject, op->references, op->n_references, op->buffer, op->count);
}

static int step(const Operation *op, double time, double length) {
    const int never_goes_back = *op->references;
    if (op->fmi == 2)
        return ((int (*)(void *, double, double, int))op->function)(op->subject, time, length, never_goes_back);
    return ((int (*)(void *, double, double, bool, bool *, bool *, bool *, double *))op->function)(
        op->subject, time, length, never_goes_back, op->event, op->ends, op->early, op->buffer);
}

/* Returns 0 if Python has to look at this operation. */
static inline int perform(const Operation *op, Cursor *cursor, double *values) {
    int status = 0, usual = 1;
    switch (op->kind) {
    case PYTHON: {
        void *result = cursor->call(op->subject);
        if (result) cursor->release(result);
        return result != NULL;
    }
    case GET:
        status = transfer(op);
        for (ptrdiff_t i = 0; i < op->count; i++) {
            values[op->targets[i]] = op->buffer[i];
            usual &= op->buffer[i] - op->buffer[i] == 0;
        }
        break;
    case SET:
        for (ptrdiff_t i = 0; i < op->count; i++) op->buffer[i] = values[op->targets[i]] = values[op->sources[i]];
        status = transfer(op);
        break;
    case STEP:
        status = step(op, values[op->count], cursor->step * op->every);
        usual = !*op->ends;
        break;
    case RECORD: {
        double *row = op->buffer + (ptrdiff_t)values[ROWS]++ * op->count;
        for (ptrdiff_t i = 0; i < op->count; i++) row[i] = values[op->sources[i]];
        break;
    }
    case WATCH:
        for (ptrdiff_t i = 0; i < op->count; i++)
            usual &= op->buffer[2 * i] <= values[op->sources[i]] && values[op->sources[i]] <= op->buffer[2 * i + 1];
    }
    cursor->status = status;
    return status == 0 && usual;
}

/* Returns 1 when done, and 0 with the cursor at an operation that needs attention. */
EXPORT int execute(const Operation *operations, long long count, Cursor *cursor) {
    double *values = cursor->values;
    for (; cursor->k < cursor->end; cursor->k++, cursor->at = 0) {
        values[TIME] = cursor->start + (double)cursor->k * cursor->step;
        values[STEP_NUMBER] = (double)cursor->k;
        for (long long at = cursor->at; at < count; at++) {
            const Operation *op = &operations[at];
            if ((op->every == 1 || cursor->k % op->every == 0) && !perform(op, cursor, values)) {
                cursor->at = at;
                return 0;
            }
        }
    }
    return 1;
}
