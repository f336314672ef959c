/* Derivatives that the importer gives, of the inputs, and those that it asks for, directional ones. */
#include "equations.h"

INTERNAL int set_input_derivatives(Instance *s, const unsigned *references, size_t n, const int *orders,
                                   const double *values) {
    static const Access how = {"fmi2SetRealInputDerivatives", 1 << TYPE_REAL, AS_DOUBLE};
    const Model *m = s->model;
    if (!check_references(s, &how, references, n, orders ? values : NULL, n)) return 0;
    for (size_t i = 0; i < n; i++) {
        const Scalar *scalar = &m->scalars[m->references[references[i]].first];
        int input = 0;
        if (scalar->role != ROLE_INPUT) return fail(s, "%s: %s is not an input.", how.function, scalar->name);
        if (orders[i] < 1 || orders[i] > 2 || !isfinite(values[i]))
            return fail(s, "%s: expected a finite derivative of order 1 or 2 for %s, got %g of order %d.",
                        how.function, scalar->name, values[i], orders[i]);
        while (m->real_inputs.at[input] != scalar->slot) input++;
        s->ramps[3 * input + orders[i]] = values[i];
        s->status.ramped = 1;
    }
    return 1;
}

/* Derivatives of the initial state with respect to parameters and inputs, by central differences. */
static int initial_differences(Instance *s, const unsigned *unknowns, const unsigned *knowns, size_t n_seeds,
                               double *results, size_t n_results) {
    const Model *m = s->model;
    Cursor known = {knowns, 0};
    memset(results, 0, n_results * sizeof(double));
    for (size_t k = 0; k < n_seeds; k++) {
        const Scalar *scalar = next_scalar(m, &known);
        const int slot = scalar->slot;
        const double value = s->v[slot], delta = 6e-6 * (value ? fabs(value) : 1e-3), seed = s->seeds[slot];
        for (int side = -1; side <= 1 && seed; side += 2) {
            Cursor unknown = {unknowns, 0};
            int solved;
            s->v[slot] = s->v[scalar->start_slot] = value + side * delta;
            solved = equations_initial_values(s);
            for (size_t i = 0; i < n_results; i++)
                results[i] += side * seed * s->v[next_scalar(m, &unknown)->slot] / (2 * delta);
            s->v[slot] = s->v[scalar->start_slot] = value;
            if (!solved) return fail_evaluation(s);
        }
        s->seeds[slot] = 0;
    }
    s->status.stale = 1;
    return 1;
}

INTERNAL int get_directional(Instance *s, const unsigned *unknowns, size_t n_unknowns, const unsigned *knowns,
                             size_t n_knowns, const double *seeds, size_t n_seeds, double *results,
                             size_t n_results) {
    static const Access how = {"GetDirectionalDerivative", 1 << TYPE_REAL, AS_DOUBLE};
    const Model *m = s->model;
    Cursor known = {knowns, 0}, unknown = {unknowns, 0};
    const double *tangent;
    int of_start = s->status.mode == MODE_INITIALIZING;
    if (!check_references(s, &how, unknowns, n_unknowns, results, n_results) ||
        !check_references(s, &how, knowns, n_knowns, seeds, n_seeds) || !refresh(s))
        return 0;
    memset(s->seeds, 0, m->n_slots * sizeof(double));
    for (size_t i = 0; i < n_seeds; i++) {
        const Scalar *scalar = next_scalar(m, &known);
        int is_time = scalar->slot == SLOT_TIME;
        if (scalar->role == ROLE_STATE) of_start = 0;
        if (!is_time && (scalar->role < ROLE_PARAMETER || (scalar->role == ROLE_PARAMETER && !of_start)))
            return fail(s, "%s: %s is neither an input nor a state.", how.function, scalar->name);
        if (!isfinite(seeds[i])) return fail(s, "%s: the seed of %s is %g.", how.function, scalar->name, seeds[i]);
        s->seeds[scalar->slot] += seeds[i];
    }
    if (of_start) return initial_differences(s, unknowns, knowns, n_seeds, results, n_results);
    if (!(tangent = equations_tangent(s))) return fail_evaluation(s);
    for (size_t i = 0; i < n_results; i++) {
        const Scalar *scalar = next_scalar(m, &unknown);
        if (scalar->tangent < 0)
            return fail(s, "%s: %s is neither an output nor a derivative.", how.function, scalar->name);
        results[i] = tangent[scalar->tangent];
    }
    return 1;
}
