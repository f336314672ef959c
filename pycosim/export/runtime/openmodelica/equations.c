/* OpenModelica's equations: omc's generated code, behind equations.h. Each file uses only those above it. */
#include "omc.h"

#include "guard.c"
#include "delay.c"
#include "relations.c"
#include "data.c"
#include "events.c"
#include "tangent.c"
#include "saving.c"

INTERNAL int equations_allocate(Instance *s) {
    struct Equations *own = s->equations = calloc(1, sizeof *own);
    if (!own) return 0;
    own->start_values = calloc(s->model->n_slots, sizeof(double));
    own->start_texts = calloc(s->model->n_texts + 1, sizeof(char *));
    own->tangent = calloc(bindings_of(s)->differentiated.count + 1, sizeof(double));
    return own->start_values && own->start_texts && own->tangent;
}

INTERNAL void equations_free(Instance *s) {
    struct Equations *own = s->equations;
    if (!own) return;
    discard_data(s);
    for (int i = 0; own->start_texts && i < s->model->n_texts; i++) free(own->start_texts[i]);
    for (int i = 0; i < MOST_WAITING_MESSAGES; i++) free(own->waiting[i].text);
    free(own->start_texts);
    free(own->start_values);
    free(own->tangent);
    free(own);
}

INTERNAL void equations_reset(Instance *s) {
    discard_data(s);
    s->equations->n_warnings = 0;
    for (int i = 0; i < s->model->states.count; i++) s->v[s->model->nominals.at[i]] = 1;
}

INTERNAL const char *equations_complaint(Instance *s) {
    return s->equations->complaint[0] ? s->equations->complaint : NULL;
}

static void check_required_starts(Instance *s) {
    for (const RequiredStart *fixed = bindings_of(s)->required_starts; fixed->name; fixed++) {
        const double start = fixed->start_slot < 0 ? fixed->start : s->v[fixed->start_slot], value = s->v[fixed->slot];
        if (fabs(value - start) > 1e-9 * (1 + fabs(value)))
            throwStreamPrint(NULL, "%s is to start at %.10g, but the equations make it %.10g. Make the start values "
                             "agree, or set fixed=false on one", fixed->name, start, value);
    }
}

static void initialize_and_fetch(Instance *s) {
    make_and_initialize(s);
    fetch_states(s);
    fetch_results(s);
    check_required_starts(s);
    fetch_nominals(s);
}

INTERNAL int equations_initial_values(Instance *s) {
    struct Equations *own = s->equations;
    char complaint[MESSAGE_SIZE];
    discard_data(s);
    memcpy(own->start_values, s->v, s->model->n_slots * sizeof(double));
    for (int i = 0; i < s->model->n_texts; i++)
        if (!replace_text(&own->start_texts[i], s->texts[i])) return 0;
    s->status.terminate = 0;
    if (guarded(s, initialize_and_fetch, KEEPING_MEMORY)) return 1;
    strcpy(complaint, own->complaint);
    discard_data(s);
    strcpy(own->complaint, complaint);
    return 0;
}

/* An importer may read an output before it has set every input, so assertions wait for equations_start. */
INTERNAL int equations_initialize(Instance *s) {
    struct Equations *own = s->equations;
    char complaint[MESSAGE_SIZE];
    own->starts_leniently = 0;
    if (equations_initial_values(s)) return 1;
    strcpy(complaint, own->complaint);
    own->starts_leniently = 1;
    if (equations_initial_values(s)) return 1;
    strcpy(own->complaint, complaint);
    return fail_evaluation(s);
}

INTERNAL void equations_keep_guesses(Instance *s) {
    Omc *omc = s->equations->omc;
    if (s->model->has_loops) memcpy(omc->guesses, reals_of(s), omc->model.nVariablesReal * sizeof(double));
}

/* Not the discrete variables, which come last and which only events change. */
INTERNAL void equations_restore_guesses(Instance *s) {
    Omc *omc = s->equations->omc;
    const long count = omc->model.nVariablesReal - omc->model.nDiscreteReal;
    if (s->model->has_loops) memcpy(reals_of(s), omc->guesses, count * sizeof(double));
}

/* For a point that is no trial. */
static int carry_out(Instance *s, void (*work)(Instance *), int manner) {
    if (!guarded(s, work, manner)) return fail_evaluation(s);
    equations_keep_guesses(s);
    return 1;
}

static int try_out(Instance *s, void (*work)(Instance *)) {
    if (!s->equations->omc) return 0; /* its initialisation failed */
    if (guarded(s, work, AS_TRIAL)) return 1;
    equations_restore_guesses(s);
    return 0;
}

INTERNAL int equations_start(Instance *s) {
    if (s->equations->starts_leniently) {
        s->equations->starts_leniently = 0;
        if (!equations_initial_values(s)) return fail_evaluation(s);
    }
    s->status.inputs_changed = 1; /* for the event in which initial() turns false */
    return carry_out(s, start_events, 0);
}

static void update_parameters(Instance *s) {
    Omc *omc = s->equations->omc;
    const OmcBindings *bindings = bindings_of(s);
    for (int i = 0; i < bindings->tunables.count; i++) put(s, &bindings->tunables.at[i], s->v, s->texts);
    omc->info.noThrowAsserts = 0;
    omc_model_followTunableParameters(&omc->data, &s->equations->thread);
    fetch_results(s);
    fetch_nominals(s);
}

INTERNAL int equations_update_parameters(Instance *s) { return carry_out(s, update_parameters, 0); }

INTERNAL int equations_check(Instance *s) {
    const struct Equations *own = s->equations;
    return !(own->has_violation || own->omc->info.needToReThrow) || carry_out(s, evaluate_strictly, 0);
}

INTERNAL int equations_complete_step(Instance *s, int event_may_follow) {
    if (!s->model->has_events && !s->model->completes_every_step) return 1;
    return carry_out(s, accept_point, AS_TRIAL) && delays_extend(s) && (event_may_follow || equations_check(s));
}

INTERNAL int equations_handle_event(Instance *s) {
    if (!carry_out(s, handle_event, 0)) return 0;
    s->status.stale = s->status.inputs_changed = s->status.wants_event = 0;
    return equations_check(s);
}

INTERNAL int equations_terminate(Instance *s) {
    if (!bindings_of(s)->uses_terminal) return 1;
    s->status.mode = MODE_EVENT;
    s->equations->omc->info.terminal = 1;
    return equations_handle_event(s);
}

static void evaluate_values(Instance *s) {
    evaluate_all(s, 1);
    fetch_results(s);
}

INTERNAL int equations_values(Instance *s) { return try_out(s, evaluate_values); }

static void evaluate_rates(Instance *s) {
    Omc *omc = s->equations->omc;
    omc->info.noThrowAsserts = 1;
    load_point(s, s->status.mode == MODE_EVENT ? bindings_of(s)->inputs.count : s->model->real_inputs.count);
    omc->data.callback->functionODE(&omc->data, &s->equations->thread);
}

INTERNAL int equations_rates(Instance *s, double *rates) {
    const int n = s->model->states.count;
    if (!try_out(s, evaluate_rates)) return 0;
    for (int i = 0; i < n; i++) rates[i] = reals_of(s)[n + i];
    return 1;
}

static void evaluate_all_and_margins(Instance *s) {
    evaluate_all(s, 1);
    evaluate_margins(s);
}

INTERNAL int equations_margins(Instance *s, double *margins) {
    if (!try_out(s, evaluate_all_and_margins)) return 0;
    for (int i = 0; i < s->model->n_indicators; i++) margins[i] = s->equations->omc->margins[i];
    return 1;
}

INTERNAL void equations_sign_indicators(const Instance *s, double *margins) {
    const Omc *omc = s->equations->omc;
    for (long i = 0; i < omc->model.nRelations; i++)
        if (!omc->info.storedRelations[i]) margins[i] = -margins[i];
}

INTERNAL const char *equations_margin_place(const Instance *s, int margin) {
    const Omc *omc = s->equations->omc;
    if (margin < omc->model.nRelations) return omc->data.callback->relationDescription(margin);
    return margin < omc->model.nRelations + omc->model.nDelayExpressions ? "delay()" : "floor(), mod(), terminate() or their kin";
}

static void evaluate_values_and_margins(Instance *s) {
    evaluate_values(s);
    evaluate_margins(s);
}

/* omc's equations would fire a when-clause on a new input at once, so they are not asked in that case. */
INTERNAL int equations_event_is_due(Instance *s) {
    const Omc *omc = s->equations->omc;
    const double now = s->v[SLOT_TIME];
    if (s->status.inputs_changed || s->status.wants_event || !try_out(s, evaluate_values_and_margins)) return 1;
    return first_crossed(&s->solver, omc->margins) >= 0 || next_instant(s, -INFINITY) <= now ||
           instant_of_event(s, now) > now;
}

INTERNAL double equations_next_event_time(const Instance *s) { return next_instant(s, s->v[SLOT_TIME]); }

INTERNAL int equations_jacobian(Instance *s, double h) { return difference_jacobian(&s->solver, h); }
