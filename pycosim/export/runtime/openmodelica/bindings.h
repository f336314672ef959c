/* What the OpenModelica exporter's model.c says of omc's generated code. */
#ifndef PYCOSIM_BINDINGS_H
#define PYCOSIM_BINDINGS_H

#include "model.h"

/* Ties one of our slots to omc's value reference of that type. */
typedef struct {
    int slot;
    unsigned reference;
    Type type;
} Binding;

typedef struct {
    int count;
    const Binding *at;
} Bindings;

/* A variable with fixed=true, and the slot of the parameter that it is to start at, or -1 and a number. */
typedef struct {
    const char *name;
    int slot, start_slot;
    double start;
} RequiredStart;

typedef struct Generated {
    const RequiredStart *required_starts; /* up to one with no name */
    Bindings starts;                      /* parameters and start values, by their start slots */
    Bindings tunables;                    /* the parameters that may change during the run */
    Bindings inputs;                      /* the continuous Real ones first, in the order of the model's real_inputs */
    Bindings results;                     /* all that is calculated */
    Bindings differentiated; /* the rows of the directional derivatives: the rates, then the Real outputs */
    int has_exact_derivatives, uses_terminal;
} OmcBindings;

#endif
