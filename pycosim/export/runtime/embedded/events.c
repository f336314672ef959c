/* Initialisation, event iteration, assertions and time events. */
#include "embedded.h"

enum { FREE_PASSES = 30, RELATION_PASSES = 2000, EVENT_PASSES = 200, HOMOTOPY_STEPS = 20 };
enum { CHECK_MESSAGE_SIZE = 900, ROOM_FOR_NUMBERS = 80 };

static void write_message(const Instance *instance, const Check *check, char *text, size_t size) {
    size_t length = 0;
    int slot = check->fails;
    for (const char *c = check->message; *c && length + ROOM_FOR_NUMBERS < size; c++) {
        if (*c == '\001') length += snprintf(text + length, size - length, "%.10g", instance->slots[++slot]);
        else text[length++] = *c;
    }
    snprintf(text + length, size - length, " (at t = %.10g)", instance->slots[SLOT_TIME]);
}

static int run_checks(Instance *instance, CheckTime time) {
    for (int i = 0; i < kernels_of(instance)->n_checks; i++) {
        const Check *check = &kernels_of(instance)->checks[i];
        char text[CHECK_MESSAGE_SIZE];
        if (check->time != time || !instance->slots[check->fails]) continue;
        if (check->action == ACTION_WARNING && instance->equations->warned[i]) continue;
        write_message(instance, check, text, sizeof text);
        if (check->action == ACTION_ERROR) return fail(instance, "%s", text);
        if (check->action == ACTION_TERMINATE) request_end(instance, text);
        else instance->log(instance, LEVEL_WARNING, text);
        instance->equations->warned[i] = 1;
    }
    return 1;
}

static int is_outdated(const Instance *instance, int i, int beyond_noise) {
    const Relation *relation = &kernels_of(instance)->relations[i];
    double fresh = instance->slots[relation->fresh];
    if (fresh == instance->slots[relation->held] || isnan(fresh)) return 0;
    return !beyond_noise || i >= kernels_of(instance)->n_watched || !(instance->slots[relation->margin] >= 0);
}

enum { SETTLED = -1, LOOP_UNSOLVED = -2 };

/* Evaluates until the relations agree with the values that they lead to. If changing all at once
 * cycles, only the first is changed at each pass (Murty's rule).
 * Returns SETTLED, LOOP_UNSOLVED, or the number of a relation that does not settle. */
static int iterate_relations(Instance *instance, int initially) {
    const Kernels *kernels = kernels_of(instance);
    int last = 0;
    for (int pass = 0; pass < RELATION_PASSES; pass++) {
        int solved = 1;
        int changed = 0;
        int one_at_a_time = pass >= FREE_PASSES;
        if (initially) {
            solved = solve_loops(instance, &kernels->initial_loops);
            run_stage(instance, &kernels->initial);
        }
        /* The running loops know no homotopy, and would leave its path. */
        if (solved && !(initially && instance->slots[SLOT_HOMOTOPY] < 1)) solved = equations_values(instance);
        else run_stage(instance, &kernels->values);
        for (int i = 0; i < kernels->n_relations && !(one_at_a_time && changed); i++) {
            if (!is_outdated(instance, i, one_at_a_time)) continue;
            instance->slots[kernels->relations[i].held] = instance->slots[kernels->relations[i].fresh];
            changed = 1;
            last = i;
        }
        if (!changed) return solved ? SETTLED : LOOP_UNSOLVED;
    }
    return last;
}

static int settle_relations(Instance *instance, int initially) {
    int outcome = iterate_relations(instance, initially);
    if (outcome == SETTLED) instance->equations->failed_loop = NULL;
    if (outcome < 0) return outcome == SETTLED || fail_evaluation(instance);
    return fail(instance, "%s: this condition contradicts itself at t = %.17g: neither value is consistent.",
                kernels_of(instance)->relations[outcome].place, instance->slots[SLOT_TIME]);
}

INTERNAL int equations_initialize(Instance *instance) {
    instance->slots[SLOT_INITIAL] = 1;
    instance->slots[SLOT_HOMOTOPY] = 1;
    run_stage(instance, &kernels_of(instance)->prepare);
    if (!run_checks(instance, CHECK_PARAMETERS)) return 0;
    /* Each solution is only the guess for the next, so a failure on the way is no error. */
    for (int step = 0; kernels_of(instance)->has_homotopy && step < HOMOTOPY_STEPS; step++) {
        instance->slots[SLOT_HOMOTOPY] = (double)step / HOMOTOPY_STEPS;
        iterate_relations(instance, 1);
    }
    instance->slots[SLOT_HOMOTOPY] = 1;
    return settle_relations(instance, 1);
}

/* Copies variables to their pre(), from number `first` on. */
static void latch(Instance *instance, int first) {
    const Kernels *kernels = kernels_of(instance);
    for (int i = first; i < kernels->pre.count; i++)
        instance->slots[kernels->pre.at[i]] = instance->slots[kernels->pre_sources.at[i]];
}

static double now_with_slack(const Instance *instance) {
    return instance->slots[SLOT_TIME] + TIME_SLACK * fabs(instance->slots[SLOT_TIME]);
}

static double sample_time(const Instance *instance, int i) {
    const Sample *sample = &kernels_of(instance)->samples[i];
    return instance->slots[sample->start] + instance->equations->sample_counts[i] * instance->slots[sample->interval];
}

INTERNAL int equations_start(Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    if (!run_checks(instance, CHECK_ALWAYS) || !run_checks(instance, CHECK_IN_WHEN)) return 0;
    latch(instance, 0);
    instance->slots[SLOT_INITIAL] = 0;
    instance->status.inputs_changed = 1; /* the delays' past starts with an event */
    for (int i = 0; i < kernels->n_samples; i++) {
        double passed = (instance->slots[SLOT_TIME] - instance->slots[kernels->samples[i].start]) /
                        instance->slots[kernels->samples[i].interval];
        instance->equations->sample_counts[i] = fmax(0, ceil(passed - SAMPLE_SLACK));
    }
    return 1;
}

INTERNAL double equations_next_event_time(const Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    double next = delays_next_jump(instance, now_with_slack(instance));
    for (int i = 0; i < kernels->n_samples; i++)
        next = fmin(next, sample_time(instance, i));
    for (int i = kernels->n_watched; i < kernels->n_relations; i++) {
        double instant = instance->slots[kernels->relations[i].margin];
        if (instant > now_with_slack(instance) && instant < next) next = instant;
    }
    return next;
}

static int discretes_changed(const Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    for (int i = 0; i < kernels->n_discrete_pre; i++) {
        double before = instance->slots[kernels->pre.at[i]];
        double now = instance->slots[kernels->pre_sources.at[i]];
        if (before != now && !(isnan(before) && isnan(now))) return 1;
    }
    return 0;
}

INTERNAL int equations_event_is_due(Instance *instance) {
    if (!equations_values(instance)) return 1; /* other values of the relations may make the loops solvable */
    for (int i = 0; i < kernels_of(instance)->n_relations; i++)
        if (is_outdated(instance, i, 0)) return 1;
    for (int i = 0; i < kernels_of(instance)->n_samples; i++)
        if (sample_time(instance, i) <= now_with_slack(instance)) return 1;
    for (int i = 0; i < instance->model->n_delays; i++)
        if (instance->slots[kernels_of(instance)->delays[i].margin] < 0) return 1;
    return discretes_changed(instance) || delays_next_jump(instance, -INFINITY) <= now_with_slack(instance) ||
           (instance->model->n_delays && instance->status.inputs_changed);
}

INTERNAL int equations_handle_event(Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    instance->status.states_changed = 0;
    for (int i = 0; i < kernels->n_samples; i++) {
        const Sample *sample = &kernels->samples[i];
        double *count = &instance->equations->sample_counts[i];
        if (sample_time(instance, i) > now_with_slack(instance)) continue;
        instance->slots[sample->due] = 1;
        *count = fmax(*count + 1, 1 + floor((instance->slots[SLOT_TIME] - instance->slots[sample->start]) /
                                            instance->slots[sample->interval]));
    }
    delays_pass_jumps(instance, now_with_slack(instance));
    for (int pass = 0; pass < EVENT_PASSES; pass++) {
        int changed;
        if (!settle_relations(instance, 0) || !run_checks(instance, CHECK_IN_WHEN)) return 0;
        changed = discretes_changed(instance);
        if (delays_pass_jumps(instance, now_with_slack(instance))) changed = 1;
        for (int i = 0; i < kernels->n_reinits; i++) {
            if (!instance->slots[kernels->reinits[i].active]) continue;
            instance->slots[kernels->reinits[i].state] = instance->slots[kernels->reinits[i].value];
            changed = 1;
            instance->status.states_changed = 1;
        }
        latch(instance, 0);
        for (int i = 0; i < kernels->n_samples; i++) {
            if (instance->slots[kernels->samples[i].due] != 0) changed = 1;
            instance->slots[kernels->samples[i].due] = 0;
        }
        if (!changed) {
            instance->status.stale = 0;
            instance->status.inputs_changed = 0;
            delays_end_event(instance);
            return run_checks(instance, CHECK_ALWAYS);
        }
    }
    return fail(instance,
                "The discrete variables keep changing at t = %.17g. Look for when-clauses that trigger "
                "each other, or for pre() outside a when-clause.",
                instance->slots[SLOT_TIME]);
}
