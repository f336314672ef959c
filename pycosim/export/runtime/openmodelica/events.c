/* Events, and the end of a solver step. These run under guard.c. */
#include "omc.h"

enum { EVENT_PASSES = 100 };
#define SAMPLE_ROUNDING 1e-6 /* a share of the interval; it keeps a sample from being taken twice */

/* With `lenient`, a failed assertion is only noted: an event may yet undo its cause. */
static void evaluate_all(Instance *instance, int lenient) {
    Omc *omc = instance->equations->omc;
    threadData_t *thread = &instance->equations->thread;
    instance->equations->has_violation = 0;
    instance->equations->wants_end = 0;
    omc->info.needToReThrow = 0;
    omc->info.noThrowAsserts = lenient;
    load_point(instance, bindings_of(instance)->inputs.count);
    omc->data.callback->functionODE(&omc->data, thread);
    omc->data.callback->functionAlgebraics(&omc->data, thread);
    if (omc->model.nDelayExpressions) omc->data.callback->function_storeDelayed(&omc->data, thread);
}

static void evaluate_strictly(Instance *instance) {
    evaluate_all(instance, 0);
}

static double next_timer(const Omc *omc) {
    LIST *timers = omc->info.intvlTimers;
    return timers && listLen(timers) ? ((SYNC_TIMER *)listFirstData(timers))->activationTime : INFINITY;
}

/* The first sample, clock tick or delayed jump after `time`. */
static double next_instant(const Instance *instance, double time) {
    const Omc *omc = instance->equations->omc;
    double next = next_timer(omc) > time ? next_timer(omc) : INFINITY;
    for (long i = 0; i < omc->model.nSamples; i++)
        if (omc->info.nextSampleTimes[i] > time) next = fmin(next, omc->info.nextSampleTimes[i]);
    return fmin(next, delays_next_jump(instance, time));
}

/* Rounding must not move a time event from one communication point to the next. So an event is handled
 * at the last instant that lies within the slack. */
static double instant_of_event(const Instance *instance, double now) {
    const Omc *omc = instance->equations->omc;
    const double latest = now + TIME_SLACK * fabs(now);
    double instant = now;
    while (next_instant(instance, instant) <= latest)
        instant = next_instant(instance, instant);
    for (long i = 0; i < omc->model.nRelations; i++)
        if (omc->instants[i] <= latest) instant = fmax(instant, omc->instants[i]);
    return instant;
}

/* A sample is counted from its start, because omc's sum of intervals drifts. */
static void schedule_sample(Omc *omc, long i, double count) {
    const SAMPLE_INFO *sample = &omc->model.samplesInfo[i];
    omc->info.nextSampleTimes[i] = sample->start + fmax(0, count) * sample->interval;
}

static double intervals_passed(const Omc *omc, long i, double time) {
    return (time - omc->model.samplesInfo[i].start) / omc->model.samplesInfo[i].interval;
}

static void start_events(Instance *instance) {
    Omc *omc = instance->equations->omc;
    for (long i = 0; i < omc->model.nSamples; i++) {
        if (!(omc->model.samplesInfo[i].interval > 0))
            throwStreamPrint(NULL, "The interval of a sample() is %g, but must be positive.",
                             omc->model.samplesInfo[i].interval);
        schedule_sample(omc, i, ceil(intervals_passed(omc, i, instance->status.start_time) - SAMPLE_SLACK));
    }
    storePreValues(&omc->data);
    if (instance->model->n_indicators) evaluate_margins(instance);
    note_crossings(omc);
}

/* Returns whether the event iteration has to go on. */
static int end_samples(Omc *omc, double instant) {
    int was_due = 0;
    for (long i = 0; i < omc->model.nSamples; i++) {
        if (!omc->info.samples[i]) continue;
        omc->info.samples[i] = 0;
        schedule_sample(omc, i, 1 + floor(intervals_passed(omc, i, instant) + SAMPLE_ROUNDING));
        was_due = 1;
    }
    return was_due;
}

static int tick_clocks(Instance *instance, double instant) {
    Omc *omc = instance->equations->omc;
    modelica_boolean has_next;
    double next;
    if (next_timer(omc) > instant) return 0;
    handleTimersFMI(&omc->data, &instance->equations->thread, instant, &has_next, &next);
    return 1;
}

static void iterate_event(Instance *instance, double instant) {
    Omc *omc = instance->equations->omc;
    for (int pass = 0;; pass++) {
        int must_iterate, unsettled;
        updateDiscreteSystem(&omc->data, &instance->equations->thread);
        storePreValues(&omc->data);
        must_iterate = end_samples(omc, instant);
        if (tick_clocks(instance, instant)) must_iterate = 1;
        omc->data.callback->function_storeDelayed(&omc->data, &instance->equations->thread);
        if (delays_pass_jumps(instance, instant)) must_iterate = 1;
        evaluate_margins(instance);
        unsettled = first_crossed(&instance->solver, omc->margins);
        if (!must_iterate && unsettled < 0) return;
        if (pass == EVENT_PASSES)
            throwStreamPrint(NULL, "%s: this condition contradicts itself: neither value is consistent.",
                             unsettled < 0 ? "delay()" : equations_margin_place(instance, unsettled));
    }
}

static void handle_event(Instance *instance) {
    struct Equations *equations = instance->equations;
    Omc *omc = equations->omc;
    const double now = instance->slots[SLOT_TIME];
    const double instant = instant_of_event(instance, now);
    load_point(instance, bindings_of(instance)->inputs.count);
    omc->data.localData[0]->timeValue = instant;
    omc->info.noThrowAsserts = 1;
    equations->is_in_event = 1;
    equations->wants_end = 0;
    if (instance->status.wants_event) stateSelection(&omc->data, &equations->thread, 1, 1);
    for (long i = 0; i < omc->model.nSamples; i++)
        omc->info.samples[i] = omc->info.nextSampleTimes[i] <= instant;
    delays_pass_jumps(instance, instant);
    iterate_event(instance, instant);
    equations->is_in_event = 0;
    instance->status.states_changed = 0;
    for (int i = 0; i < instance->model->states.count; i++)
        if (instance->slots[instance->model->states.at[i]] != reals_of(instance)[i])
            instance->status.states_changed = 1;
    fetch_states(instance);
    delays_end_event(instance);
    fetch_results(instance);
}

/* The values before an event become its pre(). */
static void accept_point(Instance *instance) {
    Omc *omc = instance->equations->omc;
    threadData_t *thread = &instance->equations->thread;
    evaluate_all(instance, 1);
    storePreValues(&omc->data);
    omc->data.callback->function_storeSpatialDistribution(&omc->data, thread);
    if (omc->model.nStateSets) instance->status.wants_event = stateSelection(&omc->data, thread, 1, 0);
    if (instance->model->has_side_effects) fetch_results(instance); /* for reading while the event awaits the inputs */
}
