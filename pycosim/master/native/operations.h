/* The operations of the native executor. structures.py declares the same structures, field for field, and the
 * Python side of each operation defines what it means. Every int that is called a slot is an index into the
 * run's array of doubles. */
#ifndef PYCOSIM_OPERATIONS_H
#define PYCOSIM_OPERATIONS_H

#include <stdbool.h>
#include <stddef.h>

enum { TIME, STEP_NUMBER, ROW_COUNT, IS_ENDING, FMI_STATUS }; /* the first slots, as in signal_values.py */

enum {
    CALL_PYTHON,
    GET,
    SET,
    SET_SLOPES,
    STEP,
    SAVE,
    RESTORE,
    RECORD,
    WATCH,
    NEXT_INSTANT,
    COPY,
    GROUP,
    SOLVE,
    REMEMBER,
    EXTRAPOLATE,
    KERNEL
};

enum { AS_DOUBLE, AS_FLOAT, AS_BOOL, AS_INT_BOOL, AS_INT8, AS_INT16, AS_INT32, AS_INT64, AS_UINT8, AS_UINT16, AS_UINT32, AS_UINT64 };

typedef void (*AnyFunction)(void); /* its arguments differ between FMI 2 and 3 */
typedef struct Operation Operation;

/* One call that gets or sets variables of one type, or sets derivatives of inputs. */
typedef struct {
    int fmi, storage;
    AnyFunction function;
    void *instance;
    const unsigned *references;
    size_t n_references;
    void *buffer;
    size_t n_values;
    const int *sources, *targets; /* slots */
    const int *orders;            /* of the derivatives */
    const bool *has_ended;        /* nothing is set then */
} Transfer;

typedef struct {
    int fmi;
    AnyFunction function;
    void *instance;
    int time_slot, length_slot;
    double length;              /* if length_slot is negative */
    const int *never_goes_back; /* FMI's noSetFMUStatePriorToCurrentPoint */
    bool *needs_event, *ends, *returned_early;
    double *reached;
} DoStep;

/* Saves or restores the one state from which a step is repeated. */
typedef struct {
    void *instance;
    void **state;
    int (*get_state)(void *, void **);
    int (*free_state)(void *, void **); /* NULL if a state may be overwritten */
    int (*set_state)(void *, void *);
    void *solver; /* ours, on a Model Exchange FMU */
    int (*save_solver)(void *);
    int (*restore_solver)(void *);
    int *never_goes_back;
    bool *has_ended;
} Rollback;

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
    const int *sources, *targets;
    size_t count;
    const double *scales; /* a factor and an offset for each, or NULL */
} Copy;

typedef struct {
    const Operation *operations;
    int count;
    int required_slot; /* unless it is negative, Python takes over while this slot holds zero */
} Group;

/* Finds the guesses for which `inner` leaves the same values as outcomes. */
typedef struct {
    Group inner;
    const int *guesses, *outcomes; /* slots */
    int count;
    const bool *is_real;
    double tolerance;
    bool *has_inverse;
    double *inverse, *scale;
    double *x, *outcome; /* the last pair, for the message if there is no solution */
    double *work;
} Solve;

/* The fields of the records that extrapolation.py keeps in slots. */
enum { CLOCK_TIME, CLOCK_LENGTH, CLOCK_SAMPLES, CLOCK_PAST };
enum { TRACK_AHEAD, TRACK_IS_SMOOTH, TRACK_PAST };
enum { RAMP_START, RAMP_SLOPE, RAMP_BEND, RAMP_END };

typedef struct {
    int clock, order, count;
    bool takes_slopes;
    const int *tracks;    /* each coupled signal's first slot; for an input, that of its source, or -1 */
    const int *presents;  /* the slots of the present values */
    const int *ramps;     /* each input's first slot */
    const double *scales; /* a factor and an offset for each input */
} Extrapolation;

/* A compiled law of a block. It changes the memory only if its verdict is LAW_HOLDS. */
enum { LAW_HOLDS, LAW_TRY_NEXT, LAW_NEEDS_PYTHON };
typedef int (*LawFunction)(const double *arguments, double *memory, double *results, const double *constants);

/* A matrix that users may edit at any time. It is copied into the arguments, column by column, before each call. */
typedef struct {
    const char *address; /* NULL if only Python can read it */
    ptrdiff_t rows, columns, row_stride, column_stride;
    double *copy;
} LiveMatrix;

typedef struct {
    const int *n_laws; /* Python adds laws as it finds them needed */
    const LawFunction *laws;
    const double *const *constants;
    double *memory, *arguments, *results;
    const int *sources, *targets; /* slots */
    const double *needs_python;   /* nonzero while a user holds a part of the memory */
    const LiveMatrix *matrices;
    int n_sources, n_targets, n_matrices;
} Kernel;

struct Operation {
    int kind;
    long long every;  /* it is done at the steps whose number is a multiple of this */
    void *component;  /* its name, as a Python object */
    void *in_python;  /* does the same, for the cases that C leaves alone */
    void *on_trouble; /* looks at FMI_STATUS, or words a failure */
    union {
        Transfer transfer;
        DoStep do_step;
        Rollback rollback;
        Selection selection;
        TimeGrid grid;
        Copy copy;
        Group group;
        Solve solve;
        Extrapolation extrapolation;
        Kernel kernel;
    };
};

/* The operations before `body` are done once, and the others once for each step. */
typedef struct {
    const Operation *operations;
    int count, body;
    double *slots;
    void *(*call)(void *);
    void (*release)(void *);
    void *failed_component;
} Program;

#endif
