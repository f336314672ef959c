/* Directional derivatives: omc's symbolic ones where it could make them, and central differences otherwise. */
#include "omc.h"

static void make_jacobian(Instance *s) {
    Omc *omc = s->equations->omc;
    omc->has_jacobian = !omc->data.callback->initialPartialFMIDER(&omc->data, &s->equations->thread, &omc->jacobian);
}

/* omc numbers the states first, and then the inputs or the outputs. */
static void evaluate_exact_tangent(Instance *s) {
    Omc *omc = s->equations->omc;
    const OmcBindings *bindings = bindings_of(s);
    const int n = s->model->states.count;
    JACOBIAN *jacobian = &omc->jacobian;
    evaluate_all(s, 1);
    memset(jacobian->seedVars, 0, jacobian->sizeCols * sizeof(double));
    for (int i = 0; i < n; i++) jacobian->seedVars[i] = s->seeds[s->model->states.at[i]];
    for (int i = 0; i < s->model->real_inputs.count; i++) {
        const Binding *input = &bindings->inputs.at[i];
        const size_t column = n + (size_t)mapInputReference2InputNumber(input->reference);
        if (column >= jacobian->sizeCols) throwStreamPrint(NULL, "An input has no column in the Jacobian.");
        jacobian->seedVars[column] = s->seeds[input->slot];
    }
    if (jacobian->constantEqns) jacobian->constantEqns(&omc->data, &s->equations->thread, jacobian, NULL);
    jacobian->evalColumn(&omc->data, &s->equations->thread, jacobian, NULL);
    for (int i = 0; i < bindings->differentiated.count; i++) {
        const size_t row = i < n ? i : n + (size_t)mapOutputReference2OutputNumber(bindings->differentiated.at[i].reference);
        if (row >= jacobian->sizeRows) throwStreamPrint(NULL, "An output has no row in the Jacobian.");
        s->equations->tangent[i] = jacobian->resultVars[row];
    }
}

static int has_exact_tangent(Instance *s) {
    Omc *omc = s->equations->omc;
    if (!bindings_of(s)->has_exact_derivatives || s->seeds[SLOT_TIME]) return 0;
    if (!omc->has_jacobian) guarded(s, make_jacobian, AS_TRIAL);
    return omc->has_jacobian && guarded(s, evaluate_exact_tangent, AS_TRIAL);
}

static int add_difference(Instance *s, int slot, double nominal) {
    const Bindings *rows = &bindings_of(s)->differentiated;
    const double value = s->v[slot], delta = 6e-6 * (fabs(value) + 1e-3 * nominal);
    int is_defined = 1;
    for (int side = -1; side <= 1 && is_defined && s->seeds[slot]; side += 2) {
        s->v[slot] = value + side * delta;
        is_defined = equations_values(s);
        for (int i = 0; i < rows->count; i++)
            s->equations->tangent[i] += side * s->seeds[slot] * s->v[rows->at[i].slot] / (2 * delta);
    }
    s->v[slot] = value;
    return is_defined;
}

INTERNAL const double *equations_tangent(Instance *s) {
    const Model *m = s->model;
    int is_defined;
    if (!s->equations->omc) return NULL; /* its initialisation failed */
    if (has_exact_tangent(s)) return s->equations->tangent;
    memset(s->equations->tangent, 0, bindings_of(s)->differentiated.count * sizeof(double));
    is_defined = add_difference(s, SLOT_TIME, 1);
    for (int i = 0; i < m->states.count && is_defined; i++)
        is_defined = add_difference(s, m->states.at[i], s->v[m->nominals.at[i]]);
    for (int i = 0; i < m->real_inputs.count && is_defined; i++) is_defined = add_difference(s, m->real_inputs.at[i], 1);
    s->status.stale |= !is_defined;
    return is_defined && equations_values(s) ? s->equations->tangent : NULL;
}
