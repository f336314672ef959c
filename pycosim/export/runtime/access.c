/* Getting and setting variables by value reference, and their directional derivatives. */
#include "core.h"

static const char *const TYPE_NAMES[] = {"Real", "Integer", "Boolean", "enumeration"};

/* Checks the references, their type, and that they stand for `n_values` scalars. */
static int check_references(Instance *s, const Access *how, const unsigned *references, size_t n,
                            const void *values, size_t n_values) {
    const Model *m = s->model;
    size_t count = 0;
    if (n && (!references || !values)) return fail(s, "%s: an array argument is NULL.", how->function);
    for (size_t i = 0; i < n; i++) {
        const Scalar *scalar;
        if (references[i] >= (unsigned)m->n_references)
            return fail(s, "%s: there is no value reference %u.", how->function, references[i]);
        scalar = &m->scalars[m->references[references[i]].first];
        if (!(how->types >> scalar->type & 1))
            return fail(s, "%s: %s has the type %s.", how->function, scalar->name, TYPE_NAMES[scalar->type]);
        count += m->references[references[i]].count;
    }
    return count == n_values || fail(s, "%s: expected %lu values, got %lu.", how->function,
                                     (unsigned long)count, (unsigned long)n_values);
}

/* Walks over the scalars that a list of references stands for. */
typedef struct {
    const unsigned *reference;
    int offset;
} Cursor;

static const Scalar *next_scalar(const Model *m, Cursor *cursor) {
    const Reference *reference = &m->references[*cursor->reference];
    const Scalar *scalar = &m->scalars[reference->first + cursor->offset];
    if (++cursor->offset == reference->count) *cursor = (Cursor){cursor->reference + 1, 0};
    return scalar;
}

static int is_current(const Instance *s, const Scalar *scalar) {
    if (scalar->role == ROLE_PARAMETER || scalar->role == ROLE_INPUT) return 1;
    if (s->status.mode & (MODE_INSTANTIATED | MODE_INITIALIZING)) return scalar->role == ROLE_STARTED_STATE;
    return scalar->role != ROLE_COMPUTED && !s->model->has_events;
}

INTERNAL int get_values(Instance *s, const Access *how, const unsigned *references, size_t n, void *values,
                        size_t n_values) {
    Cursor cursor = {references, 0};
    if (!check_references(s, how, references, n, values, n_values)) return 0;
    for (size_t i = 0; i < n_values; i++) {
        const Scalar *scalar = next_scalar(s->model, &cursor);
        double value;
        if (s->status.stale && !is_current(s, scalar) && !refresh(s)) return 0;
        value = s->v[scalar->slot];
        if (how->storage == AS_DOUBLE ? isnan(value) : !(fabs(value) <= INT32_MAX))
            return fail(s, "%s is %g at t = %.17g. Look for a division by zero, or a root or logarithm "
                           "of a negative number.", scalar->name, value, s->v[SLOT_TIME]);
        switch (how->storage) {
        case AS_DOUBLE: ((double *)values)[i] = value; break;
        case AS_INT32: ((int32_t *)values)[i] = (int32_t)round(value); break;
        case AS_INT64: ((int64_t *)values)[i] = (int64_t)round(value); break;
        case AS_BYTE: ((unsigned char *)values)[i] = value != 0; break;
        }
    }
    return 1;
}

static int modes_to_set(const Scalar *scalar) {
    int before_run = MODE_INSTANTIATED | MODE_INITIALIZING;
    switch (scalar->role) {
    case ROLE_PARAMETER: return before_run;
    case ROLE_INPUT: return before_run | MODE_EVENT | MODE_STEP | (scalar->type == TYPE_REAL ? MODE_CONTINUOUS : 0);
    case ROLE_STARTED_STATE: return before_run | MODES_EXCHANGE;
    case ROLE_STATE: return MODES_EXCHANGE;
    default: return 0;
    }
}

static double stored_value(Storage storage, const void *values, size_t i) {
    switch (storage) {
    case AS_DOUBLE: return ((const double *)values)[i];
    case AS_INT32: return ((const int32_t *)values)[i];
    case AS_INT64: return (double)((const int64_t *)values)[i];
    default: return ((const unsigned char *)values)[i];
    }
}

INTERNAL int set_values(Instance *s, const Access *how, const unsigned *references, size_t n,
                        const void *values, size_t n_values) {
    Cursor cursor = {references, 0};
    if (!check_references(s, how, references, n, values, n_values)) return 0;
    for (size_t i = 0; i < n_values; i++) {
        const Scalar *scalar = next_scalar(s->model, &cursor);
        double value = stored_value(how->storage, values, i);
        if (scalar->type == TYPE_BOOLEAN) value = value != 0;
        if (!(s->status.mode & modes_to_set(scalar)))
            return fail(s, "%s: %s cannot be set%s.", how->function, scalar->name,
                        modes_to_set(scalar) ? " in this mode" : ", because it is calculated");
        if (!isfinite(value)) return fail(s, "%s: %s cannot be set to %g.", how->function, scalar->name, value);
        if (value < scalar->min || value > scalar->max)
            return fail(s, "%s: %s = %.17g is outside its range, %g to %g.", how->function, scalar->name,
                        value, scalar->min, scalar->max);
        if (s->status.tentative) undo_tentative_event(s);
        if (memcmp(&s->v[scalar->slot], &value, sizeof value)) s->last_rates = NULL;
        s->v[scalar->slot] = value;
        s->status.stale = 1;
    }
    return 1;
}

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
        int slot = next_scalar(m, &known)->slot;
        double value = s->v[slot], delta = 6e-6 * (value ? fabs(value) : 1e-3), seed = s->seeds[slot];
        for (int side = -1; side <= 1 && seed; side += 2) {
            Cursor unknown = {unknowns, 0};
            int solved;
            s->v[slot] = value + side * delta;
            run_stage(s, &m->prepare);
            solved = solve_loops(s, &m->initial_loops);
            run_stage(s, &m->initial);
            solved = solved && evaluate_values(s);
            for (size_t i = 0; i < n_results; i++)
                results[i] += side * seed * s->v[next_scalar(m, &unknown)->slot] / (2 * delta);
            s->v[slot] = value;
            if (!solved) return fail_loop(s);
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
    if (!evaluate_tangent(s)) return fail_loop(s);
    for (size_t i = 0; i < n_results; i++) {
        const Scalar *scalar = next_scalar(m, &unknown);
        if (scalar->tangent < 0)
            return fail(s, "%s: %s is neither an output nor a derivative.", how.function, scalar->name);
        results[i] = s->result[scalar->tangent];
    }
    return 1;
}
