/* Makes and frees omc's DATA, and carries values between it and the instance's slots. */
#include "omc.h"

static void put(Instance *s, const Binding *binding, const double *numbers, char *const *texts) {
    ModelInstance *shell = &s->equations->omc->shell;
    switch (binding->type) {
    case TYPE_REAL: setReal(shell, binding->reference, numbers[binding->slot]); break;
    case TYPE_BOOLEAN: setBoolean(shell, binding->reference, numbers[binding->slot] != 0); break;
    case TYPE_STRING: setString(shell, binding->reference, texts[binding->slot]); break;
    default: setInteger(shell, binding->reference, (fmi2Integer)numbers[binding->slot]);
    }
}

static void fetch(Instance *s, const Binding *binding) {
    ModelInstance *shell = &s->equations->omc->shell;
    switch (binding->type) {
    case TYPE_REAL: s->v[binding->slot] = getReal(shell, binding->reference); break;
    case TYPE_BOOLEAN: s->v[binding->slot] = getBoolean(shell, binding->reference); break;
    case TYPE_STRING: replace_text(&s->texts[binding->slot], getString(shell, binding->reference)); break;
    default: s->v[binding->slot] = getInteger(shell, binding->reference);
    }
}

/* omc keeps the states first among its Real variables, and then their derivatives. */
static double *reals_of(const Instance *s) { return s->equations->omc->data.localData[0]->realVars; }

static void load_point(Instance *s, int n_inputs) {
    Omc *omc = s->equations->omc;
    double *reals = reals_of(s);
    omc->data.localData[0]->timeValue = s->v[SLOT_TIME];
    for (int i = 0; i < s->model->states.count; i++) reals[i] = s->v[s->model->states.at[i]];
    for (int i = 0; i < n_inputs; i++) put(s, &bindings_of(s)->inputs.at[i], s->v, s->texts);
    /* omc would extrapolate its guesses from earlier calls, which a saved state could not repeat. */
    for (long i = 0; i < omc->model.nNonLinearSystems; i++) {
        NONLINEAR_SYSTEM_DATA *loop = &omc->info.nonlinearSystemData[i];
        loop->getIterationVars(&omc->data, loop->nlsxExtrapolation);
    }
}

static void fetch_results(Instance *s) {
    const Bindings *results = &bindings_of(s)->results;
    for (int i = 0; i < results->count; i++) fetch(s, &results->at[i]);
}

static void fetch_states(Instance *s) {
    for (int i = 0; i < s->model->states.count; i++) s->v[s->model->states.at[i]] = reals_of(s)[i];
}

/* A number up to OpenModelica 1.26, and an array from 1.27 on. */
static double nominal_of(const REAL_ATTRIBUTE *attribute) {
    double nominal;
    real_array array;
    if (sizeof attribute->nominal == sizeof nominal) {
        memcpy(&nominal, &attribute->nominal, sizeof nominal);
    } else {
        memcpy(&array, &attribute->nominal, sizeof attribute->nominal);
        nominal = real_get(array, 0);
    }
    return fabs(nominal) > 0 ? fabs(nominal) : 1;
}

static void fetch_nominals(Instance *s) {
    for (int i = 0; i < s->model->states.count; i++)
        s->v[s->model->nominals.at[i]] = nominal_of(&s->equations->omc->model.realVarsData[i].attribute);
}

enum { MADE_VARIABLES = 1, MADE_DATA, MADE_SOLVERS };

static void free_variable_tables(MODEL_DATA *model) {
    void *tables[] = {model->realVarsData,         model->integerVarsData,     model->booleanVarsData,
                      model->stringVarsData,       model->realParameterData,   model->integerParameterData,
                      model->booleanParameterData, model->stringParameterData, model->realSensitivityData};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++) free(tables[i]);
}

/* After a failed initialisation some external objects were never made, and their destructors may not expect that. */
static void destroy_external_objects(Instance *s) {
    Omc *omc = s->equations->omc;
    for (long i = 0; i < omc->model.nExtObjs; i++)
        if (!omc->info.extObjs[i]) return;
    omc->data.callback->callExternalObjectDestructors(&omc->data, &s->equations->thread);
}

static void free_data(Instance *s) {
    Omc *omc = s->equations->omc;
    threadData_t *thread = &s->equations->thread;
    s->equations->omc = NULL;
    if (omc->has_jacobian) freeJacobian(&omc->jacobian);
    if (omc->n_stages_made >= MADE_SOLVERS) {
        for (long i = 0; i < omc->model.nNonLinearSystems; i++) free(omc->info.nonlinearSystemData[i].eqn_simcode_indices);
        freeNonlinearSystems(&omc->data, thread);
        freeMixedSystems(&omc->data, thread);
        freeLinearSystems(&omc->data, thread);
    }
    for (long i = 0; omc->info.baseClocks && i < omc->model.nBaseClocks; i++) free(omc->info.baseClocks[i].subClocks);
    if (omc->n_stages_made >= MADE_DATA) deInitializeDataStruc(&omc->data);
    if (omc->n_stages_made >= MADE_VARIABLES) free_variable_tables(&omc->model);
    for (long i = 0; omc->strings && i < 2 * omc->model.nVariablesString; i++) free(omc->strings[i]);
    free(omc->strings);
    free(omc->guesses);
    free(omc->margins);
    free(omc->instants);
    free(omc->time_side);
    free(omc->crossings);
    free(omc->crossings_at_event);
    free(omc);
    free_memory_pool();
}

static void discard_data(Instance *s) {
    if (!s->equations->omc) return;
    if (s->equations->omc->n_stages_made >= MADE_SOLVERS) guarded(s, destroy_external_objects, 0);
    guarded(s, free_data, KEEPING_MEMORY);
}

static void make_data(Instance *s) {
    threadData_t *thread = &s->equations->thread;
    Omc *omc = s->equations->omc = allocated(1, sizeof(Omc));
    DATA *data = omc->shell.fmuData = &omc->data;
    omc->shell.threadData = thread;
    omc->shell.state = model_state_instantiated;
    data->modelData = &omc->model;
    data->simulationInfo = &omc->info;
    omc->model.resourcesDir = s->resources;
    omc_model_setupDataStruc(data, thread);
    omc->model.modelDataXml.fileName = NULL; /* the FMU has no file of equations to quote from */
    data->callback->read_simulation_info(&omc->info);
    omc->info.startTime = s->status.start_time;
    allocModelDataVars(&omc->model, FALSE, thread);
    omc->n_stages_made = MADE_VARIABLES;
    scalarAllocArrayAttributes(&omc->model);
    calculateAllScalarLength(&omc->model);
    setDefaultStartValues(&omc->shell);
    initializeDataStruc(data, thread);
    omc->n_stages_made = MADE_DATA;
    omc->info.currentContext = CONTEXT_UNKNOWN; /* in which omc keeps no list of earlier solutions */
    setAllParamsToStart(&omc->info, &omc->model);
    setAllVarsToStart(data->localData[0], &omc->info, &omc->model);
    data->callback->read_input_fmu(&omc->model);
    initializeNonlinearSystems(data, thread);
    initializeLinearSystems(data, thread);
    initializeMixedSystems(data, thread);
    initializeStateSetJacobians(data, thread);
    omc->n_stages_made = MADE_SOLVERS;
    delays_forget(s);
    omc->guesses = allocated(omc->model.nVariablesReal, sizeof(double));
    omc->strings = allocated(2 * omc->model.nVariablesString, sizeof(char *));
    prepare_relations(s);
}

/* From the start values that the instance's equations have noted. */
static void make_and_initialize(Instance *s) {
    struct Equations *own = s->equations;
    const Bindings *starts = &bindings_of(s)->starts;
    Omc *omc;
    make_data(s);
    omc = own->omc;
    omc->data.localData[0]->timeValue = s->status.start_time;
    for (int i = 0; i < starts->count; i++) put(s, &starts->at[i], own->start_values, own->start_texts);
    setStartValues(&omc->shell);
    copyStartValuestoInitValues(&omc->data);
    omc->info.noThrowAsserts = own->starts_leniently;
    if (initialization(&omc->data, &own->thread, "fmi", "", 0)) {
        if (own->complaint[0]) longjmp(*own->thread.simulationJumpBuffer, 1);
        throw_with(omc_dummyFileInfo, "The initial equations have no solution near the start values.");
    }
    omc->shell.state = model_state_me_continuous_time_mode;
}
