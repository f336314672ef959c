/* Directional derivatives: omc's symbolic ones where it could make them, and central differences otherwise. */
#include "omc.h"

static void make_jacobian(Instance *instance) {
    Omc *omc = instance->equations->omc;
    omc->has_jacobian =
        !omc->data.callback->initialPartialFMIDER(&omc->data, &instance->equations->thread, &omc->jacobian);
}

/* omc numbers the states first, and then the inputs or the outputs. */
static void evaluate_exact_tangent(Instance *instance) {
    Omc *omc = instance->equations->omc;
    const OmcBindings *bindings = bindings_of(instance);
    const int n = instance->model->states.count;
    JACOBIAN *jacobian = &omc->jacobian;
    evaluate_all(instance, 1);
    memset(jacobian->seedVars, 0, jacobian->sizeCols * sizeof(double));
    for (int i = 0; i < n; i++)
        jacobian->seedVars[i] = instance->seeds[instance->model->states.at[i]];
    for (int i = 0; i < instance->model->real_inputs.count; i++) {
        const Binding *input = &bindings->inputs.at[i];
        const size_t column = n + (size_t)mapInputReference2InputNumber(input->reference);
        if (column >= jacobian->sizeCols) throwStreamPrint(NULL, "An input has no column in the Jacobian.");
        jacobian->seedVars[column] = instance->seeds[input->slot];
    }
    if (jacobian->constantEqns) jacobian->constantEqns(&omc->data, &instance->equations->thread, jacobian, NULL);
    jacobian->evalColumn(&omc->data, &instance->equations->thread, jacobian, NULL);
    for (int i = 0; i < bindings->differentiated.count; i++) {
        const size_t row =
            i < n ? i : n + (size_t)mapOutputReference2OutputNumber(bindings->differentiated.at[i].reference);
        if (row >= jacobian->sizeRows) throwStreamPrint(NULL, "An output has no row in the Jacobian.");
        instance->equations->tangent[i] = jacobian->resultVars[row];
    }
}

static int has_exact_tangent(Instance *instance) {
    Omc *omc = instance->equations->omc;
    if (!bindings_of(instance)->has_exact_derivatives || instance->seeds[SLOT_TIME]) return 0;
    if (!omc->has_jacobian) guarded(instance, make_jacobian, AS_TRIAL);
    return omc->has_jacobian && guarded(instance, evaluate_exact_tangent, AS_TRIAL);
}

static int add_difference(Instance *instance, int slot, double nominal) {
    const Bindings *rows = &bindings_of(instance)->differentiated;
    const double value = instance->slots[slot];
    const double delta = DIFFERENCE_STEP * (fabs(value) + DIFFERENCE_FLOOR * nominal);
    int is_defined = 1;
    for (int side = -1; side <= 1 && is_defined && instance->seeds[slot]; side += 2) {
        instance->slots[slot] = value + side * delta;
        is_defined = equations_values(instance);
        for (int i = 0; i < rows->count; i++)
            instance->equations->tangent[i] +=
                side * instance->seeds[slot] * instance->slots[rows->at[i].slot] / (2 * delta);
    }
    instance->slots[slot] = value;
    return is_defined;
}

INTERNAL const double *equations_tangent(Instance *instance) {
    const Model *model = instance->model;
    int is_defined;
    if (!instance->equations->omc) return NULL; /* its initialisation failed */
    if (has_exact_tangent(instance)) return instance->equations->tangent;
    memset(instance->equations->tangent, 0, bindings_of(instance)->differentiated.count * sizeof(double));
    is_defined = add_difference(instance, SLOT_TIME, 1);
    for (int i = 0; i < model->states.count && is_defined; i++)
        is_defined = add_difference(instance, model->states.at[i], instance->slots[model->nominals.at[i]]);
    for (int i = 0; i < model->real_inputs.count && is_defined; i++)
        is_defined = add_difference(instance, model->real_inputs.at[i], 1);
    if (!is_defined) instance->status.stale = 1;
    return is_defined && equations_values(instance) ? instance->equations->tangent : NULL;
}
