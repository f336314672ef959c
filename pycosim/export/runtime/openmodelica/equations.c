/* OpenModelica's equations: omc's generated code, behind equations.h. Each file uses only those above it. */
#include "omc.h"

#include "guard.c"
#include "delay.c"
#include "relations.c"
#include "data.c"
#include "events.c"
#include "tangent.c"
#include "saving.c"

#define START_TOLERANCE 1e-9 /* modelica/initial.py has the same figure. */

INTERNAL int equations_allocate(Instance *instance) {
    struct Equations *equations = calloc(1, sizeof *equations);
    instance->equations = equations;
    if (!equations) return 0;
    equations->start_values = calloc(instance->model->n_slots, sizeof(double));
    equations->start_texts = calloc(instance->model->n_texts + 1, sizeof(char *));
    equations->tangent = calloc(bindings_of(instance)->differentiated.count + 1, sizeof(double));
    return equations->start_values && equations->start_texts && equations->tangent;
}

INTERNAL void equations_free(Instance *instance) {
    struct Equations *equations = instance->equations;
    if (!equations) return;
    discard_data(instance);
    for (int i = 0; equations->start_texts && i < instance->model->n_texts; i++)
        free(equations->start_texts[i]);
    for (int i = 0; i < MOST_WAITING_MESSAGES; i++)
        free(equations->waiting[i].text);
    free(equations->start_texts);
    free(equations->start_values);
    free(equations->tangent);
    free(equations);
}

INTERNAL void equations_reset(Instance *instance) {
    discard_data(instance);
    instance->equations->n_warnings = 0;
    for (int i = 0; i < instance->model->states.count; i++)
        instance->slots[instance->model->nominals.at[i]] = 1;
}

INTERNAL const char *equations_error(Instance *instance) {
    return instance->equations->error_message[0] ? instance->equations->error_message : NULL;
}

static void check_required_starts(Instance *instance) {
    for (const RequiredStart *fixed = bindings_of(instance)->required_starts; fixed->name; fixed++) {
        const double start = fixed->start_slot < 0 ? fixed->start : instance->slots[fixed->start_slot];
        const double value = instance->slots[fixed->slot];
        if (fabs(value - start) > START_TOLERANCE * (1 + fabs(value)))
            throwStreamPrint(NULL,
                             "%s is to start at %.10g, but the equations make it %.10g. Make the start values "
                             "agree, or set fixed=false on one",
                             fixed->name, start, value);
    }
}

static void initialize_and_fetch(Instance *instance) {
    make_and_initialize(instance);
    fetch_states(instance);
    fetch_results(instance);
    check_required_starts(instance);
    fetch_nominals(instance);
}

INTERNAL int equations_initial_values(Instance *instance) {
    struct Equations *equations = instance->equations;
    char error_message[MESSAGE_SIZE];
    discard_data(instance);
    memcpy(equations->start_values, instance->slots, instance->model->n_slots * sizeof(double));
    for (int i = 0; i < instance->model->n_texts; i++)
        if (!replace_text(&equations->start_texts[i], instance->texts[i])) return 0;
    instance->status.terminate = 0;
    if (guarded(instance, initialize_and_fetch, KEEPING_MEMORY)) return 1;
    strcpy(error_message, equations->error_message);
    discard_data(instance);
    strcpy(equations->error_message, error_message);
    return 0;
}

/* An importer may read an output before it has set every input, so assertions wait for equations_start. */
INTERNAL int equations_initialize(Instance *instance) {
    struct Equations *equations = instance->equations;
    char error_message[MESSAGE_SIZE];
    equations->starts_leniently = 0;
    if (equations_initial_values(instance)) return 1;
    strcpy(error_message, equations->error_message);
    equations->starts_leniently = 1;
    if (equations_initial_values(instance)) return 1;
    strcpy(equations->error_message, error_message);
    return fail_evaluation(instance);
}

INTERNAL void equations_keep_guesses(Instance *instance) {
    Omc *omc = instance->equations->omc;
    if (instance->model->has_loops)
        memcpy(omc->guesses, reals_of(instance), omc->model.nVariablesReal * sizeof(double));
}

/* This leaves out the discrete variables, which come last and which only events change. */
INTERNAL void equations_restore_guesses(Instance *instance) {
    Omc *omc = instance->equations->omc;
    const long count = omc->model.nVariablesReal - omc->model.nDiscreteReal;
    if (instance->model->has_loops) memcpy(reals_of(instance), omc->guesses, count * sizeof(double));
}

/* Runs `work` at a point that is no trial, so a failure is reported and the result is kept as the next guess. */
static int run_accepted(Instance *instance, void (*work)(Instance *), int options) {
    if (!guarded(instance, work, options)) return fail_evaluation(instance);
    equations_keep_guesses(instance);
    return 1;
}

/* Runs `work` at a trial point, where a failure is silent and leaves no trace in the guesses. */
static int run_trial(Instance *instance, void (*work)(Instance *)) {
    if (!instance->equations->omc) return 0; /* its initialisation failed */
    if (guarded(instance, work, AS_TRIAL)) return 1;
    equations_restore_guesses(instance);
    return 0;
}

INTERNAL int equations_start(Instance *instance) {
    if (instance->equations->starts_leniently) {
        instance->equations->starts_leniently = 0;
        if (!equations_initial_values(instance)) return fail_evaluation(instance);
    }
    instance->status.inputs_changed = 1; /* for the event in which initial() turns false */
    return run_accepted(instance, start_events, 0);
}

static void update_parameters(Instance *instance) {
    Omc *omc = instance->equations->omc;
    const OmcBindings *bindings = bindings_of(instance);
    for (int i = 0; i < bindings->tunables.count; i++)
        put_value(instance, &bindings->tunables.at[i], instance->slots, instance->texts);
    omc->info.noThrowAsserts = 0;
    omc_model_followTunableParameters(&omc->data, &instance->equations->thread);
    fetch_results(instance);
    fetch_nominals(instance);
}

INTERNAL int equations_update_parameters(Instance *instance) {
    return run_accepted(instance, update_parameters, 0);
}

INTERNAL int equations_check(Instance *instance) {
    const struct Equations *equations = instance->equations;
    return !(equations->has_violation || equations->omc->info.needToReThrow) ||
           run_accepted(instance, evaluate_strictly, 0);
}

INTERNAL int equations_complete_step(Instance *instance, int event_may_follow) {
    if (!instance->model->has_events && !instance->model->completes_every_step) return 1;
    return run_accepted(instance, accept_point, AS_TRIAL) && delays_extend(instance) &&
           (event_may_follow || equations_check(instance));
}

INTERNAL int equations_handle_event(Instance *instance) {
    if (!run_accepted(instance, handle_event, 0)) return 0;
    instance->status.stale = 0;
    instance->status.inputs_changed = 0;
    instance->status.wants_event = 0;
    return equations_check(instance);
}

INTERNAL int equations_terminate(Instance *instance) {
    if (!bindings_of(instance)->uses_terminal) return 1;
    instance->status.mode = MODE_EVENT;
    instance->equations->omc->info.terminal = 1;
    return equations_handle_event(instance);
}

static void evaluate_values(Instance *instance) {
    evaluate_all(instance, 1);
    fetch_results(instance);
}

INTERNAL int equations_values(Instance *instance) {
    return run_trial(instance, evaluate_values);
}

static void evaluate_rates(Instance *instance) {
    Omc *omc = instance->equations->omc;
    omc->info.noThrowAsserts = 1;
    load_point(instance, instance->status.mode == MODE_EVENT ? bindings_of(instance)->inputs.count
                                                             : instance->model->real_inputs.count);
    omc->data.callback->functionODE(&omc->data, &instance->equations->thread);
}

INTERNAL int equations_rates(Instance *instance, double *rates) {
    const int n = instance->model->states.count;
    if (!run_trial(instance, evaluate_rates)) return 0;
    for (int i = 0; i < n; i++)
        rates[i] = reals_of(instance)[n + i];
    return 1;
}

static void evaluate_all_and_margins(Instance *instance) {
    evaluate_all(instance, 1);
    evaluate_margins(instance);
}

INTERNAL int equations_margins(Instance *instance, double *margins) {
    if (!run_trial(instance, evaluate_all_and_margins)) return 0;
    for (int i = 0; i < instance->model->n_indicators; i++)
        margins[i] = instance->equations->omc->margins[i];
    return 1;
}

INTERNAL void equations_sign_indicators(const Instance *instance, double *margins) {
    const Omc *omc = instance->equations->omc;
    for (long i = 0; i < omc->model.nRelations; i++)
        if (!omc->info.storedRelations[i]) margins[i] = -margins[i];
}

INTERNAL const char *equations_margin_place(const Instance *instance, int margin) {
    const Omc *omc = instance->equations->omc;
    if (margin < omc->model.nRelations) return omc->data.callback->relationDescription(margin);
    return margin < omc->model.nRelations + omc->model.nDelayExpressions ? "delay()"
                                                                         : "floor(), mod(), terminate() or their kin";
}

static void evaluate_values_and_margins(Instance *instance) {
    evaluate_values(instance);
    evaluate_margins(instance);
}

/* omc's equations would fire a when-clause on a new input at once, so they are not asked in that case. */
INTERNAL int equations_event_is_due(Instance *instance) {
    const Omc *omc = instance->equations->omc;
    const double now = instance->slots[SLOT_TIME];
    if (instance->status.inputs_changed || instance->status.wants_event ||
        !run_trial(instance, evaluate_values_and_margins))
        return 1;
    return first_crossed(&instance->solver, omc->margins) >= 0 || next_instant(instance, -INFINITY) <= now ||
           instant_of_event(instance, now) > now;
}

INTERNAL double equations_next_event_time(const Instance *instance) {
    return next_instant(instance, instance->slots[SLOT_TIME]);
}

INTERNAL int equations_jacobian(Instance *instance, double h) {
    return difference_jacobian(&instance->solver, h);
}
