/* Makes and frees omc's DATA, and carries values between it and the instance's slots. */
#include "omc.h"

static void put_value(Instance *instance, const Binding *binding, const double *numbers, char *const *texts) {
    ModelInstance *fmi_instance = &instance->equations->omc->fmi_instance;
    switch (binding->type) {
    case TYPE_REAL: setReal(fmi_instance, binding->reference, numbers[binding->slot]); break;
    case TYPE_BOOLEAN: setBoolean(fmi_instance, binding->reference, numbers[binding->slot] != 0); break;
    case TYPE_STRING: setString(fmi_instance, binding->reference, texts[binding->slot]); break;
    default: setInteger(fmi_instance, binding->reference, (fmi2Integer)numbers[binding->slot]);
    }
}

static void fetch_value(Instance *instance, const Binding *binding) {
    ModelInstance *fmi_instance = &instance->equations->omc->fmi_instance;
    switch (binding->type) {
    case TYPE_REAL: instance->slots[binding->slot] = getReal(fmi_instance, binding->reference); break;
    case TYPE_BOOLEAN: instance->slots[binding->slot] = getBoolean(fmi_instance, binding->reference); break;
    case TYPE_STRING: replace_text(&instance->texts[binding->slot], getString(fmi_instance, binding->reference)); break;
    default: instance->slots[binding->slot] = getInteger(fmi_instance, binding->reference);
    }
}

/* omc keeps the states first among its Real variables, and then their derivatives. */
static double *reals_of(const Instance *instance) {
    return instance->equations->omc->data.localData[0]->realVars;
}

static void load_point(Instance *instance, int n_inputs) {
    Omc *omc = instance->equations->omc;
    double *reals = reals_of(instance);
    omc->data.localData[0]->timeValue = instance->slots[SLOT_TIME];
    for (int i = 0; i < instance->model->states.count; i++)
        reals[i] = instance->slots[instance->model->states.at[i]];
    for (int i = 0; i < n_inputs; i++)
        put_value(instance, &bindings_of(instance)->inputs.at[i], instance->slots, instance->texts);
    /* omc would extrapolate its guesses from earlier calls, which a saved state could not repeat. */
    for (long i = 0; i < omc->model.nNonLinearSystems; i++) {
        NONLINEAR_SYSTEM_DATA *loop = &omc->info.nonlinearSystemData[i];
        loop->getIterationVars(&omc->data, loop->nlsxExtrapolation);
    }
}

static void fetch_results(Instance *instance) {
    const Bindings *results = &bindings_of(instance)->results;
    for (int i = 0; i < results->count; i++)
        fetch_value(instance, &results->at[i]);
}

static void fetch_states(Instance *instance) {
    for (int i = 0; i < instance->model->states.count; i++)
        instance->slots[instance->model->states.at[i]] = reals_of(instance)[i];
}

/* The attribute is a number up to OpenModelica 1.26, and an array from 1.27 on. */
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

static void fetch_nominals(Instance *instance) {
    for (int i = 0; i < instance->model->states.count; i++)
        instance->slots[instance->model->nominals.at[i]] =
            nominal_of(&instance->equations->omc->model.realVarsData[i].attribute);
}

enum { MADE_VARIABLES = 1, MADE_DATA, MADE_SOLVERS };

static void free_variable_tables(MODEL_DATA *model) {
    void *tables[] = {model->realVarsData,         model->integerVarsData,     model->booleanVarsData,
                      model->stringVarsData,       model->realParameterData,   model->integerParameterData,
                      model->booleanParameterData, model->stringParameterData, model->realSensitivityData};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        free(tables[i]);
}

/* After a failed initialisation some external objects were never made, and their destructors may not expect that. */
static void destroy_external_objects(Instance *instance) {
    Omc *omc = instance->equations->omc;
    for (long i = 0; i < omc->model.nExtObjs; i++)
        if (!omc->info.extObjs[i]) return;
    omc->data.callback->callExternalObjectDestructors(&omc->data, &instance->equations->thread);
}

static void free_data(Instance *instance) {
    Omc *omc = instance->equations->omc;
    threadData_t *thread = &instance->equations->thread;
    instance->equations->omc = NULL;
    if (omc->has_jacobian) freeJacobian(&omc->jacobian);
    if (omc->n_stages_made >= MADE_SOLVERS) {
        for (long i = 0; i < omc->model.nNonLinearSystems; i++)
            free(omc->info.nonlinearSystemData[i].eqn_simcode_indices);
        freeNonlinearSystems(&omc->data, thread);
        freeMixedSystems(&omc->data, thread);
        freeLinearSystems(&omc->data, thread);
    }
    for (long i = 0; omc->info.baseClocks && i < omc->model.nBaseClocks; i++)
        free(omc->info.baseClocks[i].subClocks);
    if (omc->n_stages_made >= MADE_DATA) deInitializeDataStruc(&omc->data);
    if (omc->n_stages_made >= MADE_VARIABLES) free_variable_tables(&omc->model);
    for (long i = 0; omc->strings && i < 2 * omc->model.nVariablesString; i++)
        free(omc->strings[i]);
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

static void discard_data(Instance *instance) {
    if (!instance->equations->omc) return;
    if (instance->equations->omc->n_stages_made >= MADE_SOLVERS) guarded(instance, destroy_external_objects, 0);
    guarded(instance, free_data, KEEPING_MEMORY);
}

static void make_data(Instance *instance) {
    threadData_t *thread = &instance->equations->thread;
    Omc *omc = allocate_or_throw(1, sizeof(Omc));
    DATA *data = &omc->data;
    instance->equations->omc = omc;
    omc->fmi_instance.fmuData = data;
    omc->fmi_instance.threadData = thread;
    omc->fmi_instance.state = model_state_instantiated;
    data->modelData = &omc->model;
    data->simulationInfo = &omc->info;
    omc->model.resourcesDir = instance->resources;
    omc_model_setupDataStruc(data, thread);
    omc->model.modelDataXml.fileName = NULL; /* the FMU has no file of equations to quote from */
    data->callback->read_simulation_info(&omc->info);
    omc->info.startTime = instance->status.start_time;
    allocModelDataVars(&omc->model, FALSE, thread);
    omc->n_stages_made = MADE_VARIABLES;
    scalarAllocArrayAttributes(&omc->model);
    calculateAllScalarLength(&omc->model);
    setDefaultStartValues(&omc->fmi_instance);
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
    delays_forget(instance);
    omc->guesses = allocate_or_throw(omc->model.nVariablesReal, sizeof(double));
    omc->strings = allocate_or_throw(2 * omc->model.nVariablesString, sizeof(char *));
    prepare_relations(instance);
}

/* This starts from the values that the instance's equations have noted. */
static void make_and_initialize(Instance *instance) {
    struct Equations *equations = instance->equations;
    const Bindings *starts = &bindings_of(instance)->starts;
    Omc *omc;
    make_data(instance);
    omc = equations->omc;
    omc->data.localData[0]->timeValue = instance->status.start_time;
    for (int i = 0; i < starts->count; i++)
        put_value(instance, &starts->at[i], equations->start_values, equations->start_texts);
    setStartValues(&omc->fmi_instance);
    copyStartValuestoInitValues(&omc->data);
    omc->info.noThrowAsserts = equations->starts_leniently;
    if (initialization(&omc->data, &equations->thread, "fmi", "", 0)) {
        if (equations->error_message[0]) longjmp(*equations->thread.simulationJumpBuffer, 1);
        throw_with(omc_dummyFileInfo, "The initial equations have no solution near the start values.");
    }
    omc->fmi_instance.state = model_state_me_continuous_time_mode;
}
