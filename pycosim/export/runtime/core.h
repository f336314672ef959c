/* The part of an FMU that FMI 2 and FMI 3 share. Functions that return int give 0 on failure,
 * after the reason has been logged. */
#ifndef PYCOSIM_CORE_H
#define PYCOSIM_CORE_H

#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#define TIME_SLACK 1e-12 /* relative; modelica/events.py has the same figure */
#define DEFAULT_TOLERANCE 1e-8

typedef enum {
    MODE_INSTANTIATED = 1,
    MODE_INITIALIZING = 2,
    MODE_EVENT = 4,
    MODE_CONTINUOUS = 8,
    MODE_STEP = 16,
    MODE_ENDED = 32, /* the model called terminate() during a step */
    MODE_TERMINATED = 64,
    MODE_FAILED = 128
} Mode;

enum {
    MODES_EXCHANGE = MODE_EVENT | MODE_CONTINUOUS,
    MODES_OVER = MODE_ENDED | MODE_TERMINATED | MODE_FAILED,
    MODES_READABLE = MODE_INITIALIZING | MODES_EXCHANGE | MODE_STEP | MODES_OVER,
    MODES_ANY = MODE_INSTANTIATED | MODES_READABLE
};

typedef enum { LOG_WARNING, LOG_ERROR, LOG_EVENT } LogLevel;

/* With the doubles in `memory`, all that a saved state holds. */
typedef struct {
    double tolerance, stop_time, step_size, ramp_start;
    int mode, stale, terminate, ramped;
    int tentative, terminate_before; /* an event was handled only so that outputs can be read */
    int stiff, switch_votes, calm_steps, states_changed;
} Status;

/* An LU factorisation that keeps each row's extent, so that banded matrices are cheap. */
typedef struct {
    int n;
    double *a;
    int *pivot, *first, *last;
} Matrix;

typedef struct Instance Instance;
struct Instance {
    const Model *model;
    Status status;
    int co_simulation, logs_events;
    char *name;
    void *environment;
    void (*callback)(void);
    void (*log)(const Instance *, LogLevel, const char *message);

    size_t n_memory, n_event_memory;
    double *memory;
    double *v, *sample_counts; /* the event memory: what an event changes */
    double *before_event;      /* its copy while an event is tentative */
    double *warned, *ramps;    /* a ramp is an input's value and its two derivatives */

    double *scratch;
    double *result, *seeds, *newton, *vectors, *margins, *guesses;
    Matrix loop_matrix, step_matrix;
    double *jacobian;
    const Loop *failed_loop;
    const double *last_rates; /* from the end of the last step, while nothing has changed since */
    double last_rates_time;
};

typedef struct {
    uint64_t checksum; /* over the model's token and all that follows */
    Status status;
    double memory[];
} Snapshot;

/* core.c */
INTERNAL_DECLARATION Instance *instance_new(const Instance *identity, const char *token);
INTERNAL_DECLARATION void instance_free(Instance *s);
INTERNAL_DECLARATION void instance_reset(Instance *s);
INTERNAL_DECLARATION int fail(Instance *s, const char *format, ...);
INTERNAL_DECLARATION int allowed(Instance *s, int modes, const char *function);
INTERNAL_DECLARATION int allowed_in_exchange(Instance *s, int modes, const char *function);
INTERNAL_DECLARATION int given(Instance *s, const void *pointer);
INTERNAL_DECLARATION int terminate(Instance *s);
INTERNAL_DECLARATION int unsupported(Instance *s, const char *function);
INTERNAL_DECLARATION int set_logging(Instance *s, int on, size_t n, const char *const categories[]);
INTERNAL_DECLARATION const char *log_category(LogLevel level);
INTERNAL_DECLARATION int set_experiment(Instance *s, int has_tolerance, double tolerance, double start,
                                        int has_stop, double stop);
INTERNAL_DECLARATION int exit_initialization(Instance *s);
INTERNAL_DECLARATION int refresh(Instance *s);

/* access.c */
typedef enum { AS_DOUBLE, AS_INT32, AS_INT64, AS_BYTE } Storage;
typedef struct {
    const char *function;
    int types; /* a bit for each Type that the function serves */
    Storage storage;
} Access;
INTERNAL_DECLARATION int get_values(Instance *s, const Access *how, const unsigned *references, size_t n,
                                    void *values, size_t n_values);
INTERNAL_DECLARATION int set_values(Instance *s, const Access *how, const unsigned *references, size_t n,
                                    const void *values, size_t n_values);
INTERNAL_DECLARATION int set_input_derivatives(Instance *s, const unsigned *references, size_t n,
                                               const int *orders, const double *values);
INTERNAL_DECLARATION int get_directional(Instance *s, const unsigned *unknowns, size_t n_unknowns,
                                         const unsigned *knowns, size_t n_knowns, const double *seeds,
                                         size_t n_seeds, double *results, size_t n_results);

/* exchange.c */
typedef enum { VECTOR_STATES, VECTOR_RATES, VECTOR_NOMINALS, VECTOR_INDICATORS } Vector;
INTERNAL_DECLARATION int get_vector(Instance *s, const char *function, Vector which, double *values, size_t n);
INTERNAL_DECLARATION int set_states(Instance *s, const char *function, const double *values, size_t n);
INTERNAL_DECLARATION int set_time(Instance *s, const char *function, double time);
INTERNAL_DECLARATION int enter_event_mode(Instance *s, const char *function);
INTERNAL_DECLARATION int enter_continuous_mode(Instance *s, const char *function);
INTERNAL_DECLARATION int complete_step(Instance *s, const char *function, int *due);

/* snapshot.c */
INTERNAL_DECLARATION size_t snapshot_size(const Instance *s);
INTERNAL_DECLARATION int snapshot_take(Instance *s, void **snapshot);
INTERNAL_DECLARATION int snapshot_free(void **snapshot);
INTERNAL_DECLARATION int snapshot_restore(Instance *s, const void *snapshot);
INTERNAL_DECLARATION int snapshot_write(Instance *s, const void *snapshot, void *bytes, size_t size);
INTERNAL_DECLARATION int snapshot_read(Instance *s, const void *bytes, size_t size, void **snapshot);

/* matrix.c */
INTERNAL_DECLARATION int matrix_allocate(Matrix *m, int n);
INTERNAL_DECLARATION void matrix_free(Matrix *m);
INTERNAL_DECLARATION int matrix_factor(Matrix *m);
INTERNAL_DECLARATION void matrix_solve(const Matrix *m, double *b);

/* evaluate.c. These log nothing: after a failure, fail_loop() says why. */
INTERNAL_DECLARATION void run_stage(Instance *s, const Stage *stage);
INTERNAL_DECLARATION int solve_loops(Instance *s, const Loops *loops);
INTERNAL_DECLARATION int evaluate_values(Instance *s);
INTERNAL_DECLARATION int evaluate_rates(Instance *s, double *rates);
INTERNAL_DECLARATION int evaluate_tangent(Instance *s);
INTERNAL_DECLARATION int first_rate_row(const Model *m);
INTERNAL_DECLARATION int fail_loop(Instance *s);

/* events.c */
INTERNAL_DECLARATION int run_checks(Instance *s, CheckTime time);
INTERNAL_DECLARATION int initialize(Instance *s);
INTERNAL_DECLARATION void start_events(Instance *s);
INTERNAL_DECLARATION void latch(Instance *s, int first);
INTERNAL_DECLARATION int event_is_due(const Instance *s);
INTERNAL_DECLARATION int handle_event(Instance *s);
INTERNAL_DECLARATION int handle_event_tentatively(Instance *s);
INTERNAL_DECLARATION void undo_tentative_event(Instance *s);
INTERNAL_DECLARATION double next_event_time(const Instance *s);

/* step.c */
INTERNAL_DECLARATION int do_step(Instance *s, const char *function, double time, double length);

#endif
