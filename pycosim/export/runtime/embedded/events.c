/* Initialisation, event iteration, assertions and time events. */
#include "embedded.h"

enum { FREE_PASSES = 30, RELATION_PASSES = 2000, EVENT_PASSES = 200, HOMOTOPY_STEPS = 20 };

static void write_message(const Instance *s, const Check *check, char *text, size_t size) {
    size_t length = 0;
    int slot = check->fails;
    for (const char *c = check->message; *c && length + 80 < size; c++) {
        if (*c == '\001') length += snprintf(text + length, size - length, "%.10g", s->v[++slot]);
        else text[length++] = *c;
    }
    snprintf(text + length, size - length, " (at t = %.10g)", s->v[SLOT_TIME]);
}

static int run_checks(Instance *s, CheckTime time) {
    for (int i = 0; i < kernels_of(s)->n_checks; i++) {
        const Check *check = &kernels_of(s)->checks[i];
        char text[900];
        if (check->time != time || !s->v[check->fails]) continue;
        if (check->action == ACTION_WARNING && s->equations->warned[i]) continue;
        write_message(s, check, text, sizeof text);
        if (check->action == ACTION_ERROR) return fail(s, "%s", text);
        if (check->action == ACTION_TERMINATE) request_end(s, text);
        else s->log(s, LEVEL_WARNING, text);
        s->equations->warned[i] = 1;
    }
    return 1;
}

static int is_outdated(const Instance *s, int i, int beyond_noise) {
    const Relation *relation = &kernels_of(s)->relations[i];
    double fresh = s->v[relation->fresh];
    if (fresh == s->v[relation->held] || isnan(fresh)) return 0;
    return !beyond_noise || i >= kernels_of(s)->n_watched || !(s->v[relation->margin] >= 0);
}

/* Evaluates until the relations agree with the values that they lead to. If changing all at once
 * goes round in circles, only the first is changed at each pass (Murty's rule).
 * Returns SETTLED, LOOP_UNSOLVED, or the number of a relation that does not settle. */
enum { SETTLED = -1, LOOP_UNSOLVED = -2 };
static int iterate_relations(Instance *s, int initially) {
    const Kernels *m = kernels_of(s);
    int last = 0;
    for (int pass = 0; pass < RELATION_PASSES; pass++) {
        int solved = 1, changed = 0, careful = pass >= FREE_PASSES;
        if (initially) {
            solved = solve_loops(s, &m->initial_loops);
            run_stage(s, &m->initial);
        }
        /* The running loops know no homotopy, and would leave its path. */
        if (solved && !(initially && s->v[SLOT_HOMOTOPY] < 1)) solved = equations_values(s);
        else run_stage(s, &m->values);
        for (int i = 0; i < m->n_relations && !(careful && changed); i++) {
            if (!is_outdated(s, i, careful)) continue;
            s->v[m->relations[i].held] = s->v[m->relations[i].fresh];
            changed = 1;
            last = i;
        }
        if (!changed) return solved ? SETTLED : LOOP_UNSOLVED;
    }
    return last;
}

static int settle_relations(Instance *s, int initially) {
    int outcome = iterate_relations(s, initially);
    if (outcome == SETTLED) s->equations->failed_loop = NULL;
    if (outcome < 0) return outcome == SETTLED || fail_evaluation(s);
    return fail(s, "%s: this condition contradicts itself at t = %.17g: neither value is consistent.",
                kernels_of(s)->relations[outcome].place, s->v[SLOT_TIME]);
}

INTERNAL int equations_initialize(Instance *s) {
    s->v[SLOT_INITIAL] = 1;
    s->v[SLOT_HOMOTOPY] = 1;
    run_stage(s, &kernels_of(s)->prepare);
    if (!run_checks(s, CHECK_PARAMETERS)) return 0;
    /* Each solution is only the guess for the next, so a failure on the way is no error. */
    for (int step = 0; kernels_of(s)->has_homotopy && step < HOMOTOPY_STEPS; step++) {
        s->v[SLOT_HOMOTOPY] = (double)step / HOMOTOPY_STEPS;
        iterate_relations(s, 1);
    }
    s->v[SLOT_HOMOTOPY] = 1;
    return settle_relations(s, 1);
}

/* Copies variables to their pre(), from number `first` on. */
static void latch(Instance *s, int first) {
    const Kernels *m = kernels_of(s);
    for (int i = first; i < m->pre.count; i++) s->v[m->pre.at[i]] = s->v[m->pre_sources.at[i]];
}

static double now_with_slack(const Instance *s) { return s->v[SLOT_TIME] + TIME_SLACK * fabs(s->v[SLOT_TIME]); }

static double sample_time(const Instance *s, int i) {
    const Sample *sample = &kernels_of(s)->samples[i];
    return s->v[sample->start] + s->equations->sample_counts[i] * s->v[sample->interval];
}

INTERNAL int equations_start(Instance *s) {
    const Kernels *m = kernels_of(s);
    if (!run_checks(s, CHECK_ALWAYS) || !run_checks(s, CHECK_IN_WHEN)) return 0;
    latch(s, 0);
    s->v[SLOT_INITIAL] = 0;
    s->status.inputs_changed = 1; /* the delays' past starts with an event */
    for (int i = 0; i < m->n_samples; i++) {
        double passed = (s->v[SLOT_TIME] - s->v[m->samples[i].start]) / s->v[m->samples[i].interval];
        s->equations->sample_counts[i] = fmax(0, ceil(passed - 1e-9));
    }
    return 1;
}

INTERNAL double equations_next_event_time(const Instance *s) {
    const Kernels *m = kernels_of(s);
    double next = delays_next_jump(s, now_with_slack(s));
    for (int i = 0; i < m->n_samples; i++) next = fmin(next, sample_time(s, i));
    for (int i = m->n_watched; i < m->n_relations; i++) {
        double instant = s->v[m->relations[i].margin];
        if (instant > now_with_slack(s) && instant < next) next = instant;
    }
    return next;
}

static int discretes_changed(const Instance *s) {
    const Kernels *m = kernels_of(s);
    for (int i = 0; i < m->n_discrete_pre; i++) {
        double before = s->v[m->pre.at[i]], now = s->v[m->pre_sources.at[i]];
        if (before != now && !(isnan(before) && isnan(now))) return 1;
    }
    return 0;
}

INTERNAL int equations_event_is_due(Instance *s) {
    if (!equations_values(s)) return 1; /* other values of the relations may make the loops solvable */
    for (int i = 0; i < kernels_of(s)->n_relations; i++)
        if (is_outdated(s, i, 0)) return 1;
    for (int i = 0; i < kernels_of(s)->n_samples; i++)
        if (sample_time(s, i) <= now_with_slack(s)) return 1;
    for (int i = 0; i < s->model->n_delays; i++)
        if (s->v[kernels_of(s)->delays[i].margin] < 0) return 1;
    return discretes_changed(s) || delays_next_jump(s, -INFINITY) <= now_with_slack(s) ||
           (s->model->n_delays && s->status.inputs_changed);
}

INTERNAL int equations_handle_event(Instance *s) {
    const Kernels *m = kernels_of(s);
    s->status.states_changed = 0;
    for (int i = 0; i < m->n_samples; i++) {
        const Sample *sample = &m->samples[i];
        double *count = &s->equations->sample_counts[i];
        if (sample_time(s, i) > now_with_slack(s)) continue;
        s->v[sample->due] = 1;
        *count = fmax(*count + 1, 1 + floor((s->v[SLOT_TIME] - s->v[sample->start]) / s->v[sample->interval]));
    }
    delays_pass_jumps(s, now_with_slack(s));
    for (int pass = 0; pass < EVENT_PASSES; pass++) {
        int changed;
        if (!settle_relations(s, 0) || !run_checks(s, CHECK_IN_WHEN)) return 0;
        changed = discretes_changed(s) | delays_pass_jumps(s, now_with_slack(s));
        for (int i = 0; i < m->n_reinits; i++) {
            if (!s->v[m->reinits[i].active]) continue;
            s->v[m->reinits[i].state] = s->v[m->reinits[i].value];
            changed = s->status.states_changed = 1;
        }
        latch(s, 0);
        for (int i = 0; i < m->n_samples; i++) {
            changed |= s->v[m->samples[i].due] != 0;
            s->v[m->samples[i].due] = 0;
        }
        if (!changed) {
            s->status.stale = s->status.inputs_changed = 0;
            delays_end_event(s);
            return run_checks(s, CHECK_ALWAYS);
        }
    }
    return fail(s, "The discrete variables keep changing at t = %.17g. Look for when-clauses that trigger "
                   "each other, or for pre() outside a when-clause.", s->v[SLOT_TIME]);
}
