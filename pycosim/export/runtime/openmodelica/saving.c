/* What a saved state holds of omc's DATA. omc's own lacks pre(), the relations and the samples. */
#include "omc.h"

#define TRANSFER_ARRAY(archive, array, count) transfer(archive, array, (count) * sizeof *(array))

/* Returns whether reading has changed the start values. */
static int transfer_start_values(Instance *instance, Archive *archive) {
    struct Equations *equations = instance->equations;
    const size_t first = archive->position;
    const size_t size = instance->model->n_slots * sizeof(double);
    int has_changed = first + size <= archive->size && memcmp(archive->bytes + first, equations->start_values, size);
    transfer(archive, equations->start_values, size);
    for (int i = 0; i < instance->model->n_texts; i++) {
        if (archive->is_reading && !archive->has_failed)
            if (!equations->start_texts[i] ||
                strcmp(equations->start_texts[i], (char *)archive->bytes + archive->position))
                has_changed = 1;
        transfer_text(archive, &equations->start_texts[i]);
    }
    return archive->is_reading && has_changed;
}

/* No String parameter can change during a run. */
static void transfer_parameters(Archive *archive, Omc *omc) {
    TRANSFER_ARRAY(archive, omc->info.realParameter, omc->model.nParametersReal);
    TRANSFER_ARRAY(archive, omc->info.integerParameter, omc->model.nParametersInteger);
    TRANSFER_ARRAY(archive, omc->info.booleanParameter, omc->model.nParametersBoolean);
}

static void transfer_variables(Archive *archive, Omc *omc) {
    const MODEL_DATA *model = &omc->model;
    SIMULATION_DATA *now = omc->data.localData[0];
    TRANSFER_ARRAY(archive, now->realVars, model->nVariablesReal);
    TRANSFER_ARRAY(archive, now->integerVars, model->nVariablesInteger);
    TRANSFER_ARRAY(archive, now->booleanVars, model->nVariablesBoolean);
    TRANSFER_ARRAY(archive, omc->info.realVarsPre, model->nVariablesReal);
    TRANSFER_ARRAY(archive, omc->info.integerVarsPre, model->nVariablesInteger);
    TRANSFER_ARRAY(archive, omc->info.booleanVarsPre, model->nVariablesBoolean);
    TRANSFER_ARRAY(archive, omc->guesses, model->nVariablesReal);
    for (long i = 0; i < 2 * model->nVariablesString; i++)
        transfer_text(archive, &omc->strings[i]);
}

static void transfer_events(Archive *archive, Omc *omc) {
    const MODEL_DATA *model = &omc->model;
    SIMULATION_INFO *info = &omc->info;
    TRANSFER_ARRAY(archive, info->relations, model->nRelations);
    TRANSFER_ARRAY(archive, info->relationsPre, model->nRelations);
    TRANSFER_ARRAY(archive, info->storedRelations, model->nRelations);
    TRANSFER_ARRAY(archive, info->mathEventsValuePre, model->nMathEvents);
    TRANSFER_ARRAY(archive, info->nextSampleTimes, model->nSamples);
    TRANSFER_ARRAY(archive, omc->instants, model->nRelations);
    TRANSFER_ARRAY(archive, omc->crossings_at_event, model->nZeroCrossings);
    for (long i = 0; i < model->nStateSets; i++) {
        STATE_SET_DATA *set = &info->stateSetData[i];
        TRANSFER_ARRAY(archive, set->rowPivot, set->nDummyStates);
        TRANSFER_ARRAY(archive, set->colPivot, set->nCandidates);
    }
}

/* What omc has made of the start values, such as the scales of its loops, comes back by initialising again. */
INTERNAL int equations_transfer(Instance *instance, Archive *archive) {
    struct Equations *equations = instance->equations;
    if (instance->status.mode & (MODE_INSTANTIATED | MODE_INITIALIZING | MODE_FAILED)) {
        instance->status.stale = 1;
        return 1;
    }
    if (archive->is_whole && (transfer_start_values(instance, archive) || !equations->omc)) {
        discard_data(instance);
        if (!guarded(instance, make_and_initialize, AS_TRIAL | KEEPING_MEMORY)) return fail_evaluation(instance);
    }
    if (archive->is_whole) transfer_parameters(archive, equations->omc);
    transfer(archive, &equations->has_violation, sizeof equations->has_violation);
    transfer_variables(archive, equations->omc);
    transfer_events(archive, equations->omc);
    return 1;
}
