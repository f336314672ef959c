/* What the generated model.c tells the runtime about an FMU's variables, whichever exporter made it.
 *
 * Every number of an instance, whatever its Modelica type, is a double in one array; a "slot" is
 * an index into it. A String's slot is an index into the instance's texts. */
#ifndef PYCOSIM_MODEL_H
#define PYCOSIM_MODEL_H

#include "linkage.h"

enum { SLOT_TIME };

typedef struct {
    int count;
    const int *at;
} Indices;

typedef enum { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN, TYPE_ENUMERATION, TYPE_STRING } Type;

typedef enum {
    ROLE_COMPUTED,
    ROLE_STORED,  /* computed at the start or at events */
    ROLE_STARTED, /* computed, from a start value that can be set */
    ROLE_PARAMETER,
    ROLE_INPUT,
    ROLE_STATE,
    ROLE_STARTED_STATE
} Role;

typedef struct {
    const char *name;
    int slot;
    int start_slot; /* also gets what is set before the run */
    Type type;
    Role role;
    int tangent; /* its row among the directional derivatives, or -1 */
    double min, max;
    const char *why_fixed; /* of a parameter that cannot change during a run; NULL otherwise */
} Scalar;

static inline int is_calculated(const Scalar *scalar) {
    return scalar->role == ROLE_COMPUTED || scalar->role == ROLE_STORED || scalar->role == ROLE_STARTED;
}

/* A value reference stands for `count` scalars: more than one for an FMI 3 array. */
typedef struct {
    int first, count;
} Reference;

/* The constant description of the model, which all instances share. */
typedef struct {
    const char *token;
    int n_slots, n_texts;
    Indices started;
    const double *start_values;
    const char *const *start_texts;
    int n_references;
    const Reference *references;
    const Scalar *scalars;

    Indices states, nominals, real_inputs;
    const char *const *state_names;

    /* The Jacobian's pattern by columns; columns of one colour share no row. */
    int n_colours;
    const int *colours, *column_starts, *rows;

    int n_indicators, n_delays, has_events, has_loops;
    int completes_every_step; /* it has assertions to test, or a history to keep */
    int saves_state;
    int has_side_effects;              /* an event cannot be taken back */
    const struct Generated *generated; /* what only one exporter's equations need */
} Model;

INTERNAL_DECLARATION const Model *the_model(void);

#endif
