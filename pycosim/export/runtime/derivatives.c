/* Derivatives that the importer gives, of the inputs, and those that it asks for, directional ones. */
#include "equations.h"

INTERNAL int set_input_derivatives(Instance *instance, const unsigned *references, size_t n, const int *orders,
                                   const double *values) {
    static const Access access = {"fmi2SetRealInputDerivatives", 1 << TYPE_REAL, AS_DOUBLE};
    const Model *model = instance->model;
    if (!check_references(instance, &access, references, n, orders ? values : NULL, n)) return 0;
    for (size_t i = 0; i < n; i++) {
        const Scalar *scalar = &model->scalars[model->references[references[i]].first];
        int input = 0;
        if (scalar->role != ROLE_INPUT) return fail(instance, "%s: %s is not an input.", access.function, scalar->name);
        if (orders[i] < 1 || orders[i] > 2 || !isfinite(values[i]))
            return fail(instance, "%s: expected a finite derivative of order 1 or 2 for %s, got %g of order %d.",
                        access.function, scalar->name, values[i], orders[i]);
        while (model->real_inputs.at[input] != scalar->slot)
            input++;
        if (orders[i] == 1) instance->ramps[input].first_derivative = values[i];
        else instance->ramps[input].second_derivative = values[i];
        instance->status.ramped = 1;
    }
    return 1;
}

/* Derivatives of the initial state with respect to parameters and inputs, by central differences. */
static int initial_differences(Instance *instance, const unsigned *unknowns, const unsigned *knowns, size_t n_seeds,
                               double *results, size_t n_results) {
    const Model *model = instance->model;
    Cursor known = {knowns, 0};
    memset(results, 0, n_results * sizeof(double));
    for (size_t k = 0; k < n_seeds; k++) {
        const Scalar *scalar = next_scalar(model, &known);
        const int slot = scalar->slot;
        const double value = instance->slots[slot];
        const double delta = DIFFERENCE_STEP * (value ? fabs(value) : DIFFERENCE_FLOOR);
        const double seed = instance->seeds[slot];
        for (int side = -1; side <= 1 && seed; side += 2) {
            Cursor unknown = {unknowns, 0};
            int solved;
            instance->slots[slot] = value + side * delta;
            instance->slots[scalar->start_slot] = instance->slots[slot];
            solved = equations_initial_values(instance);
            for (size_t i = 0; i < n_results; i++)
                results[i] += side * seed * instance->slots[next_scalar(model, &unknown)->slot] / (2 * delta);
            instance->slots[slot] = value;
            instance->slots[scalar->start_slot] = value;
            if (!solved) return fail_evaluation(instance);
        }
        instance->seeds[slot] = 0;
    }
    instance->status.stale = 1;
    return 1;
}

INTERNAL int get_directional(Instance *instance, const unsigned *unknowns, size_t n_unknowns, const unsigned *knowns,
                             size_t n_knowns, const double *seeds, size_t n_seeds, double *results, size_t n_results) {
    static const Access access = {"GetDirectionalDerivative", 1 << TYPE_REAL, AS_DOUBLE};
    const Model *model = instance->model;
    Cursor known = {knowns, 0};
    Cursor unknown = {unknowns, 0};
    const double *tangent;
    int of_start = instance->status.mode == MODE_INITIALIZING;
    if (!check_references(instance, &access, unknowns, n_unknowns, results, n_results) ||
        !check_references(instance, &access, knowns, n_knowns, seeds, n_seeds) || !refresh(instance))
        return 0;
    memset(instance->seeds, 0, model->n_slots * sizeof(double));
    for (size_t i = 0; i < n_seeds; i++) {
        const Scalar *scalar = next_scalar(model, &known);
        int is_time = scalar->slot == SLOT_TIME;
        if (scalar->role == ROLE_STATE) of_start = 0;
        if (!is_time && (is_calculated(scalar) || (scalar->role == ROLE_PARAMETER && !of_start)))
            return fail(instance, "%s: %s is neither an input nor a state.", access.function, scalar->name);
        if (!isfinite(seeds[i]))
            return fail(instance, "%s: the seed of %s is %g.", access.function, scalar->name, seeds[i]);
        instance->seeds[scalar->slot] += seeds[i];
    }
    if (of_start) return initial_differences(instance, unknowns, knowns, n_seeds, results, n_results);
    tangent = equations_tangent(instance);
    if (!tangent) return fail_evaluation(instance);
    for (size_t i = 0; i < n_results; i++) {
        const Scalar *scalar = next_scalar(model, &unknown);
        if (scalar->tangent < 0)
            return fail(instance, "%s: %s is neither an output nor a derivative.", access.function, scalar->name);
        results[i] = tangent[scalar->tangent];
    }
    return 1;
}
