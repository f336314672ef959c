/* The part of an FMU that FMI 2 and FMI 3 share. Functions that return int give 0 on failure,
 * after the reason has been logged. */
#ifndef PYCOSIM_CORE_H
#define PYCOSIM_CORE_H

#include <stdarg.h>
#include <stdint.h>

#include "model.h"
#include "solver.h"

enum { MESSAGE_SIZE = 1024 };

/* In a central difference, a value of zero is perturbed as if it were this share of its nominal. */
#define DIFFERENCE_FLOOR 1e-3
/* A start time that lies this share of an interval after a sample still takes that sample. */
#define SAMPLE_SLACK 1e-9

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

/* All but LEVEL_EVENT are logged even with logging off. */
typedef enum { LEVEL_WARNING, LEVEL_ERROR, LEVEL_DISCARD, LEVEL_EVENT, LEVEL_END } LogLevel;

typedef struct {
    double time, value;
} Point;

/* The past of one delay(). Two points at one time mark an event, and a jump if their values differ. */
typedef struct {
    Point *points;
    int count, capacity, is_out_of_memory;
    int first, next_jump;               /* the points from `first` up to `next_jump` are the ones being read */
    double value, delay, longest_delay; /* at the last evaluation */
    double scale;                       /* the largest value so far */
} History;

/* The state of the time events that keep an importer's steps short enough for the delays. */
typedef struct {
    double step, instant;
    double limit; /* on the next step, from the errors since the last event */
    int is_due;
    int steps_taken; /* since the last event */
} Pace;

/* The scalars that describe where an instance stands. It has no pointers, because a saved state copies it whole. */
typedef struct {
    Pace pace;
    double start_time, stop_time, ramp_start;
    int mode;
    int stale;          /* the computed variables are not up to date */
    int ramped;         /* an input has derivatives for the next step */
    int states_changed; /* by the last event */
    int terminate;
    int wants_event;                   /* the last completed step asked for one */
    int tentative;                     /* an event was handled only so that outputs can be read */
    int inputs_changed;                /* since the last event; a tunable parameter counts as an input here */
    int parameters_changed;            /* and what follows from them has yet to be calculated */
    int nominals_changed;              /* since the importer was last told */
    int inputs_set, inputs_set_before; /* at this communication point, and at the last */
} Status;

/* Bytes that a state is written to or read from; one function then serves both ways. */
typedef struct {
    unsigned char *bytes;
    size_t size, capacity, position;
    int is_reading;
    int is_whole; /* otherwise it need hold only what an event can change */
    int has_failed;
} Archive;

/* A Real input within a communication step. */
typedef struct {
    double value, first_derivative, second_derivative;
} Ramp;

/* One instance of the FMU, which owns all that it points to but the model and the importer's environment.
 * The slots always hold the time, the states, the inputs and the parameters. The other slots are up to date
 * unless `status` says that they are stale. */
typedef struct Problem Instance;
struct Problem {
    const Model *model;
    Status status;
    int co_simulation, logs_events;
    char *name, *resources;
    void *environment;
    void (*callback)(void);
    void (*log)(const Instance *, LogLevel, const char *message);

    double *slots;
    char **texts;
    Ramp *ramps;   /* one for each Real input */
    double *seeds; /* of a directional derivative, by slot */
    char *end_reason;
    Archive before_event; /* while an event is tentative */
    History *histories;
    Solver solver;
    struct Equations *equations;
};

/* core.c */
INTERNAL_DECLARATION Instance *instance_new(const Instance *identity, const char *token);
INTERNAL_DECLARATION void instance_free(Instance *instance);
INTERNAL_DECLARATION void instance_reset(Instance *instance);
INTERNAL_DECLARATION int fail(Instance *instance, const char *format, ...);
INTERNAL_DECLARATION int reject(Instance *instance, const char *format, ...);
INTERNAL_DECLARATION int fail_evaluation(Instance *instance);
INTERNAL_DECLARATION void forget_ramps(Instance *instance);
INTERNAL_DECLARATION int replace_text(char **place, const char *text);
INTERNAL_DECLARATION void request_end(Instance *instance, const char *reason);
INTERNAL_DECLARATION void announce_end(Instance *instance);
INTERNAL_DECLARATION int require_mode(Instance *instance, int modes, const char *function);
INTERNAL_DECLARATION int require_exchange_mode(Instance *instance, int modes, const char *function);
INTERNAL_DECLARATION int require_pointer(Instance *instance, const void *pointer);
INTERNAL_DECLARATION int terminate(Instance *instance);
INTERNAL_DECLARATION int unsupported(Instance *instance, const char *function);
INTERNAL_DECLARATION int set_logging(Instance *instance, int on, size_t n, const char *const categories[]);
INTERNAL_DECLARATION const char *log_category(LogLevel level);
INTERNAL_DECLARATION int set_experiment(Instance *instance, int has_tolerance, double tolerance, double start,
                                        int has_stop, double stop);
INTERNAL_DECLARATION int exit_initialization(Instance *instance);
INTERNAL_DECLARATION int apply_parameters(Instance *instance);
INTERNAL_DECLARATION int refresh(Instance *instance);

/* access.c */
typedef enum { AS_DOUBLE, AS_INT32, AS_INT64, AS_BYTE, AS_TEXT } Storage;
typedef struct {
    const char *function;
    int types; /* a bit for each Type that the function serves */
    Storage storage;
} Access;
INTERNAL_DECLARATION int get_values(Instance *instance, const Access *access, const unsigned *references, size_t n,
                                    void *values, size_t n_values);
INTERNAL_DECLARATION int set_values(Instance *instance, const Access *access, const unsigned *references, size_t n,
                                    const void *values, size_t n_values);
INTERNAL_DECLARATION int check_references(Instance *instance, const Access *access, const unsigned *references,
                                          size_t n, const void *values, size_t n_values);
/* Walks over the scalars that a list of references stands for. */
typedef struct {
    const unsigned *reference;
    int offset;
} Cursor;
INTERNAL_DECLARATION const Scalar *next_scalar(const Model *model, Cursor *cursor);

/* delays.c */
INTERNAL_DECLARATION double delayed_value(const History *history, double time, double value, double delay);
INTERNAL_DECLARATION double delay_margin(const History *history, double time); /* to a jump, if the delay varies */
INTERNAL_DECLARATION void delays_forget(Instance *instance);
INTERNAL_DECLARATION void delays_start(Instance *instance);
INTERNAL_DECLARATION int delays_extend(Instance *instance); /* by the point that was evaluated last */
INTERNAL_DECLARATION double delays_next_jump(const Instance *instance, double after);
INTERNAL_DECLARATION int delays_pass_jumps(Instance *instance, double instant); /* returns whether a value has jumped */
INTERNAL_DECLARATION void delays_end_event(Instance *instance);
INTERNAL_DECLARATION double delays_step_error(const Instance *instance, double h, double length);
INTERNAL_DECLARATION int delays_watch_step(Instance *instance);
INTERNAL_DECLARATION double delays_next_pace(Instance *instance);
INTERNAL_DECLARATION void delays_transfer(Instance *instance, Archive *archive);

/* derivatives.c */
INTERNAL_DECLARATION int set_input_derivatives(Instance *instance, const unsigned *references, size_t n,
                                               const int *orders, const double *values);
INTERNAL_DECLARATION int get_directional(Instance *instance, const unsigned *unknowns, size_t n_unknowns,
                                         const unsigned *knowns, size_t n_knowns, const double *seeds, size_t n_seeds,
                                         double *results, size_t n_results);

/* exchange.c */
typedef enum { VECTOR_STATES, VECTOR_RATES, VECTOR_NOMINALS, VECTOR_INDICATORS } Vector;
INTERNAL_DECLARATION int get_vector(Instance *instance, const char *function, Vector which, double *values, size_t n);
INTERNAL_DECLARATION int set_states(Instance *instance, const char *function, const double *values, size_t n);
INTERNAL_DECLARATION int set_time(Instance *instance, const char *function, double time);
INTERNAL_DECLARATION int enter_event_mode(Instance *instance, const char *function);
INTERNAL_DECLARATION int enter_continuous_mode(Instance *instance, const char *function);
INTERNAL_DECLARATION int update_discrete_states(Instance *instance, const char *function, double *next_event_time,
                                                int *nominals_changed);
INTERNAL_DECLARATION int complete_step(Instance *instance, const char *function, int *due);

/* snapshot.c */
INTERNAL_DECLARATION void transfer(Archive *archive, void *data, size_t size);
INTERNAL_DECLARATION void transfer_text(Archive *archive, char **text);
INTERNAL_DECLARATION int remember_before_event(Instance *instance);
INTERNAL_DECLARATION int undo_tentative_event(Instance *instance);
INTERNAL_DECLARATION int snapshot_size(Instance *instance, const void *snapshot, size_t *size);
INTERNAL_DECLARATION int snapshot_take(Instance *instance, void **snapshot);
INTERNAL_DECLARATION int snapshot_free(void **snapshot);
INTERNAL_DECLARATION int snapshot_restore(Instance *instance, const void *snapshot);
INTERNAL_DECLARATION int snapshot_write(Instance *instance, const void *snapshot, void *bytes, size_t size);
INTERNAL_DECLARATION int snapshot_read(Instance *instance, const void *bytes, size_t size, void **snapshot);

/* step.c */
INTERNAL_DECLARATION int awaits_inputs(const Instance *instance);
INTERNAL_DECLARATION int handle_event_at_communication_point(Instance *instance);
INTERNAL_DECLARATION int do_step(Instance *instance, const char *function, double time, double length);

#endif
