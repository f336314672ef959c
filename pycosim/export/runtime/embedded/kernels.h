/* What the embedded exporter's generated code tells its runtime about a model's equations. */
#ifndef PYCOSIM_KERNELS_H
#define PYCOSIM_KERNELS_H

#include "model.h"

enum { SLOT_INITIAL = SLOT_TIME + 1, SLOT_HOMOTOPY, SLOT_TERMINAL };

/* CasADi's calling convention. The first argument is the array of slots. */
typedef int (*Kernel)(const double **arguments, double **results, long long *iw, double *w, int memory);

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

/* `margin` is positive while `held` is right. A time relation has its instant there instead. */
typedef struct {
    int held, fresh, margin, is_boolean;
    const char *place;
} Relation;

typedef struct {
    int due, start, interval;
} Sample;

/* The runtime writes `past` and `margin`, from what the kernels give for the rest. */
typedef struct {
    int past, margin, value, time, longest;
} Delay;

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

typedef struct Generated {
    int largest_result, largest_loop;
    Indices loop_unknowns;
    Stage prepare, initial, values;
    Indices retuned_rows; /* the results of `prepare` that follow a change of parameters during the run */
    Kernel rates;
    Kernel tangent; /* (slots, seeds): the loops' residuals, the rates, then the Real outputs */
    Loops initial_loops, loops;

    int has_homotopy, uses_terminal, n_relations;
    int n_watched; /* the relations with an indicator, which come first; the delays have the other indicators */
    const Relation *relations;
    int n_samples;
    const Sample *samples;
    const Delay *delays;
    int n_reinits;
    const Reinit *reinits;
    int n_checks;
    const Check *checks;
    int n_discrete_pre; /* the discrete variables come first in the two lists below */
    Indices pre, pre_sources;
} Kernels;

#endif
