/* Events, and the end of a solver step. These run under guard.c. */
#include "omc.h"

enum { EVENT_PASSES = 100 };

/* With `lenient`, a failed assertion is only noted: an event may yet undo its cause. */
static void evaluate_all(Instance *s, int lenient) {
    Omc *omc = s->equations->omc;
    threadData_t *thread = &s->equations->thread;
    s->equations->has_violation = s->equations->wants_end = omc->info.needToReThrow = 0;
    omc->info.noThrowAsserts = lenient;
    load_point(s, bindings_of(s)->inputs.count);
    omc->data.callback->functionODE(&omc->data, thread);
    omc->data.callback->functionAlgebraics(&omc->data, thread);
    if (omc->model.nDelayExpressions) omc->data.callback->function_storeDelayed(&omc->data, thread);
}

static void evaluate_strictly(Instance *s) { evaluate_all(s, 0); }

static double next_timer(const Omc *omc) {
    LIST *timers = omc->info.intvlTimers;
    return timers && listLen(timers) ? ((SYNC_TIMER *)listFirstData(timers))->activationTime : INFINITY;
}

/* The first sample, clock tick or delayed jump after `time`. */
static double next_instant(const Instance *s, double time) {
    const Omc *omc = s->equations->omc;
    double next = next_timer(omc) > time ? next_timer(omc) : INFINITY;
    for (long i = 0; i < omc->model.nSamples; i++)
        if (omc->info.nextSampleTimes[i] > time) next = fmin(next, omc->info.nextSampleTimes[i]);
    return fmin(next, delays_next_jump(s, time));
}

/* Rounding must not move a time event from one communication point to the next. So an event is handled
 * at the last instant that lies within the slack. */
static double instant_of_event(const Instance *s, double now) {
    const Omc *omc = s->equations->omc;
    const double latest = now + TIME_SLACK * fabs(now);
    double instant = now;
    while (next_instant(s, instant) <= latest) instant = next_instant(s, instant);
    for (long i = 0; i < omc->model.nRelations; i++)
        if (omc->instants[i] <= latest) instant = fmax(instant, omc->instants[i]);
    return instant;
}

/* Counted from its start, because omc's sum of intervals drifts. */
static void schedule_sample(Omc *omc, long i, double count) {
    const SAMPLE_INFO *sample = &omc->model.samplesInfo[i];
    omc->info.nextSampleTimes[i] = sample->start + fmax(0, count) * sample->interval;
}

static double intervals_passed(const Omc *omc, long i, double time) {
    return (time - omc->model.samplesInfo[i].start) / omc->model.samplesInfo[i].interval;
}

static void start_events(Instance *s) {
    Omc *omc = s->equations->omc;
    for (long i = 0; i < omc->model.nSamples; i++) {
        if (!(omc->model.samplesInfo[i].interval > 0))
            throwStreamPrint(NULL, "The interval of a sample() is %g, but must be positive.",
                             omc->model.samplesInfo[i].interval);
        schedule_sample(omc, i, ceil(intervals_passed(omc, i, s->status.start_time) - 1e-9));
    }
    storePreValues(&omc->data);
    if (s->model->n_indicators) evaluate_margins(s);
    note_crossings(omc);
}

/* Returns whether the event iteration has to go on. */
static int end_samples(Omc *omc, double instant) {
    int was_due = 0;
    for (long i = 0; i < omc->model.nSamples; i++) {
        if (!omc->info.samples[i]) continue;
        omc->info.samples[i] = 0;
        schedule_sample(omc, i, 1 + floor(intervals_passed(omc, i, instant) + 1e-6));
        was_due = 1;
    }
    return was_due;
}

static int tick_clocks(Instance *s, double instant) {
    Omc *omc = s->equations->omc;
    modelica_boolean has_next;
    double next;
    if (next_timer(omc) > instant) return 0;
    handleTimersFMI(&omc->data, &s->equations->thread, instant, &has_next, &next);
    return 1;
}

static void iterate_event(Instance *s, double instant) {
    Omc *omc = s->equations->omc;
    for (int pass = 0;; pass++) {
        int goes_on, unsettled;
        updateDiscreteSystem(&omc->data, &s->equations->thread);
        storePreValues(&omc->data);
        goes_on = end_samples(omc, instant);
        goes_on |= tick_clocks(s, instant);
        omc->data.callback->function_storeDelayed(&omc->data, &s->equations->thread);
        goes_on |= delays_pass_jumps(s, instant);
        evaluate_margins(s);
        unsettled = first_crossed(&s->solver, omc->margins);
        if (!goes_on && unsettled < 0) return;
        if (pass == EVENT_PASSES)
            throwStreamPrint(NULL, "%s: this condition contradicts itself: neither value is consistent.",
                             unsettled < 0 ? "delay()" : equations_margin_place(s, unsettled));
    }
}

static void handle_event(Instance *s) {
    struct Equations *own = s->equations;
    Omc *omc = own->omc;
    const double now = s->v[SLOT_TIME], instant = instant_of_event(s, now);
    load_point(s, bindings_of(s)->inputs.count);
    omc->data.localData[0]->timeValue = instant;
    omc->info.noThrowAsserts = own->is_in_event = 1;
    own->wants_end = 0;
    if (s->status.wants_event) stateSelection(&omc->data, &own->thread, 1, 1);
    for (long i = 0; i < omc->model.nSamples; i++) omc->info.samples[i] = omc->info.nextSampleTimes[i] <= instant;
    delays_pass_jumps(s, instant);
    iterate_event(s, instant);
    own->is_in_event = 0;
    s->status.states_changed = 0;
    for (int i = 0; i < s->model->states.count; i++)
        s->status.states_changed |= s->v[s->model->states.at[i]] != reals_of(s)[i];
    fetch_states(s);
    delays_end_event(s);
    fetch_results(s);
}

/* The values before an event become its pre(). */
static void accept_point(Instance *s) {
    Omc *omc = s->equations->omc;
    threadData_t *thread = &s->equations->thread;
    evaluate_all(s, 1);
    storePreValues(&omc->data);
    omc->data.callback->function_storeSpatialDistribution(&omc->data, thread);
    if (omc->model.nStateSets) s->status.wants_event = stateSelection(&omc->data, thread, 1, 0);
    if (s->model->has_side_effects) fetch_results(s); /* for reading while the event awaits the inputs */
}
