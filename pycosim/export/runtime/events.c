/* Initialisation, event iteration, assertions and time events. */
#include "core.h"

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

INTERNAL int run_checks(Instance *s, CheckTime time) {
    for (int i = 0; i < s->model->n_checks; i++) {
        const Check *check = &s->model->checks[i];
        char text[900];
        if (check->time != time || !s->v[check->fails] || (check->action == ACTION_WARNING && s->warned[i])) continue;
        write_message(s, check, text, sizeof text);
        if (check->action == ACTION_ERROR) return fail(s, "%s", text);
        if (check->action == ACTION_TERMINATE) s->status.terminate = 1;
        if (!s->warned[i]) s->log(s, check->action == ACTION_WARNING ? LOG_WARNING : LOG_EVENT, text);
        s->warned[i] = 1;
    }
    return 1;
}

static int is_outdated(const Instance *s, int i, int beyond_noise) {
    const Relation *relation = &s->model->relations[i];
    double fresh = s->v[relation->fresh];
    if (fresh == s->v[relation->held] || isnan(fresh)) return 0;
    return !beyond_noise || i >= s->model->n_indicators || !(s->v[relation->margin] >= 0);
}

/* Evaluates until the relations agree with the values that they lead to. If changing all at once
 * goes round in circles, only the first is changed at each pass (Murty's rule).
 * Returns SETTLED, LOOP_UNSOLVED, or the number of a relation that does not settle. */
enum { SETTLED = -1, LOOP_UNSOLVED = -2 };
static int iterate_relations(Instance *s, int initially) {
    const Model *m = s->model;
    int last = 0;
    for (int pass = 0; pass < RELATION_PASSES; pass++) {
        int solved = 1, changed = 0, careful = pass >= FREE_PASSES;
        if (initially) {
            solved = solve_loops(s, &m->initial_loops);
            run_stage(s, &m->initial);
        }
        /* The running loops know no homotopy, and would leave its path. */
        if (solved && !(initially && s->v[SLOT_HOMOTOPY] < 1)) solved = evaluate_values(s);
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
    if (outcome < 0) return outcome == SETTLED || fail_loop(s);
    return fail(s, "%s: this condition contradicts itself at t = %.17g: neither value is consistent.",
                s->model->relations[outcome].place, s->v[SLOT_TIME]);
}

INTERNAL int initialize(Instance *s) {
    s->v[SLOT_INITIAL] = 1;
    s->v[SLOT_HOMOTOPY] = 1;
    run_stage(s, &s->model->prepare);
    if (!run_checks(s, CHECK_PARAMETERS)) return 0;
    /* Each solution is only the guess for the next, so a failure on the way is no error. */
    for (int step = 0; s->model->has_homotopy && step < HOMOTOPY_STEPS; step++) {
        s->v[SLOT_HOMOTOPY] = (double)step / HOMOTOPY_STEPS;
        iterate_relations(s, 1);
    }
    s->v[SLOT_HOMOTOPY] = 1;
    return settle_relations(s, 1);
}

/* Copies variables to their pre(), from number `first` on. */
INTERNAL void latch(Instance *s, int first) {
    const Model *m = s->model;
    for (int i = first; i < m->pre.count; i++) s->v[m->pre.at[i]] = s->v[m->pre_sources.at[i]];
}

static double now_with_slack(const Instance *s) { return s->v[SLOT_TIME] + TIME_SLACK * fabs(s->v[SLOT_TIME]); }

static double sample_time(const Instance *s, int i) {
    const Sample *sample = &s->model->samples[i];
    return s->v[sample->start] + s->sample_counts[i] * s->v[sample->interval];
}

INTERNAL void start_events(Instance *s) {
    const Model *m = s->model;
    latch(s, 0);
    s->v[SLOT_INITIAL] = 0;
    for (int i = 0; i < m->n_samples; i++) {
        double passed = (s->v[SLOT_TIME] - s->v[m->samples[i].start]) / s->v[m->samples[i].interval];
        s->sample_counts[i] = fmax(0, ceil(passed - 1e-9));
    }
}

INTERNAL double next_event_time(const Instance *s) {
    const Model *m = s->model;
    double next = INFINITY;
    for (int i = 0; i < m->n_samples; i++) next = fmin(next, sample_time(s, i));
    for (int i = m->n_indicators; i < m->n_relations; i++) {
        double instant = s->v[m->relations[i].margin];
        if (instant > now_with_slack(s) && instant < next) next = instant;
    }
    return next;
}

static int discretes_changed(const Instance *s) {
    const Model *m = s->model;
    for (int i = 0; i < m->n_discrete_pre; i++) {
        double before = s->v[m->pre.at[i]], now = s->v[m->pre_sources.at[i]];
        if (before != now && !(isnan(before) && isnan(now))) return 1;
    }
    return 0;
}

INTERNAL int event_is_due(const Instance *s) {
    for (int i = 0; i < s->model->n_relations; i++)
        if (is_outdated(s, i, 0)) return 1;
    for (int i = 0; i < s->model->n_samples; i++)
        if (sample_time(s, i) <= now_with_slack(s)) return 1;
    return discretes_changed(s);
}

INTERNAL int handle_event(Instance *s) {
    const Model *m = s->model;
    s->status.states_changed = 0;
    for (int i = 0; i < m->n_samples; i++) {
        if (sample_time(s, i) > now_with_slack(s)) continue;
        s->v[m->samples[i].due] = 1;
        s->sample_counts[i] = fmax(s->sample_counts[i] + 1, 1 + floor((s->v[SLOT_TIME] - s->v[m->samples[i].start]) /
                                                                      s->v[m->samples[i].interval]));
    }
    for (int pass = 0; pass < EVENT_PASSES; pass++) {
        int changed;
        if (!settle_relations(s, 0) || !run_checks(s, CHECK_IN_WHEN)) return 0;
        changed = discretes_changed(s);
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
            s->status.stale = 0;
            return run_checks(s, CHECK_ALWAYS);
        }
    }
    return fail(s, "The discrete variables keep changing at t = %.17g. Look for when-clauses that trigger "
                   "each other, or for pre() outside a when-clause.", s->v[SLOT_TIME]);
}

/* At a communication point the inputs may still change, so the event there can be taken back
 * until the next step starts. A sampled model thus sees the inputs of its own instant. */
INTERNAL int handle_event_tentatively(Instance *s) {
    if (evaluate_values(s) && !event_is_due(s)) return 1;
    memcpy(s->before_event, s->v, s->n_event_memory * sizeof(double));
    s->status.tentative = 1;
    s->status.terminate_before = s->status.terminate;
    return handle_event(s);
}

INTERNAL void undo_tentative_event(Instance *s) {
    memcpy(s->v, s->before_event, s->n_event_memory * sizeof(double));
    s->status.terminate = s->status.terminate_before;
    s->status.tentative = 0;
}
