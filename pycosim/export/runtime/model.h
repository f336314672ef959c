/* What the generated code tells the runtime about one model.
 *
 * Every number of an instance, whatever its Modelica type, is a double in one array; a "slot" is
 * an index into it. The first slots are fixed. */
#ifndef PYCOSIM_MODEL_H
#define PYCOSIM_MODEL_H

/* all.c makes everything static, so that several FMUs can be linked into one program. */
#ifndef INTERNAL
#define INTERNAL
#define INTERNAL_DECLARATION extern
#endif

enum { SLOT_TIME, SLOT_INITIAL, SLOT_HOMOTOPY };

/* CasADi's calling convention. The first argument is the array of slots. */
typedef int (*Kernel)(const double **arguments, double **results, long long *iw, double *w, int memory);

typedef struct {
    int count;
    const int *at;
} Indices;

/* Computes a value for each of `targets`. */
typedef struct {
    Kernel kernel;
    Indices targets;
} Stage;

/* The kernel gives the residuals, then their Jacobian row by row. */
typedef struct {
    Kernel kernel;
    Indices unknowns;
    int linear;
    const char *description;
} Loop;

typedef struct {
    int count;
    const Loop *at;
} Loops;

typedef enum { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN, TYPE_ENUMERATION } Type;
typedef enum { ROLE_COMPUTED, ROLE_STORED, ROLE_PARAMETER, ROLE_INPUT, ROLE_STATE, ROLE_STARTED_STATE } Role;

typedef struct {
    const char *name;
    int slot;
    Type type;
    Role role;
    int tangent; /* its row in the tangent kernel's result, or -1 */
    double min, max;
} Scalar;

/* A value reference stands for `count` scalars: more than one for an FMI 3 array. */
typedef struct {
    int first, count;
} Reference;

/* `margin` is positive while `held` is right. A time relation has its instant there instead. */
typedef struct {
    int held, fresh, margin, is_boolean;
    const char *place;
} Relation;

typedef struct {
    int due, start, interval;
} Sample;

typedef struct {
    int active, value, state;
} Reinit;

typedef enum { CHECK_PARAMETERS, CHECK_ALWAYS, CHECK_IN_WHEN } CheckTime;
typedef enum { ACTION_ERROR, ACTION_WARNING, ACTION_TERMINATE } CheckAction;

/* Each \001 in the message stands for the next slot after `fails`. */
typedef struct {
    int fails;
    CheckTime time;
    CheckAction action;
    const char *message;
} Check;

typedef struct {
    const char *token;
    int n_slots, largest_result, largest_loop;
    Indices started;
    const double *start_values;
    int n_references;
    const Reference *references;
    const Scalar *scalars;

    Indices states, nominals, real_inputs, loop_unknowns;
    const char *const *state_names;
    Stage prepare, initial, values;
    Kernel rates;
    Kernel tangent; /* (slots, seeds): the loops' residuals, the rates, then the Real outputs */
    Loops initial_loops, loops;

    /* The Jacobian's pattern by columns; columns of one colour share no row. */
    int n_colours;
    const int *colours, *column_starts, *rows;

    int has_homotopy, has_events, n_indicators, n_relations; /* the relations with an indicator come first */
    const Relation *relations;
    int n_samples;
    const Sample *samples;
    int n_reinits;
    const Reinit *reinits;
    int n_checks, has_running_checks;
    const Check *checks;
    int n_discrete_pre; /* the discrete variables come first in the two lists below */
    Indices pre, pre_sources;
} Model;

INTERNAL_DECLARATION const Model *the_model(void);

#endif
