/* Model Exchange: the importer integrates. */
#include "core.h"

static int check_length(Instance *s, const char *function, const void *values, size_t n, int expected) {
    if (n != (size_t)expected) return fail(s, "%s: expected %d values, got %lu.", function, expected, (unsigned long)n);
    return values || !n || fail(s, "%s: the array is NULL.", function);
}

INTERNAL int get_vector(Instance *s, const char *function, Vector which, double *values, size_t n) {
    const Model *m = the_model();
    int expected = which == VECTOR_INDICATORS ? m->n_indicators : m->states.count, started;
    if (!allowed_in_exchange(s, which == VECTOR_NOMINALS ? MODES_ANY : MODES_READABLE, function) ||
        !check_length(s, function, values, n, expected))
        return 0;
    started = !(s->status.mode & (MODE_INSTANTIATED | MODE_INITIALIZING));
    if ((!started || which == VECTOR_INDICATORS) && !refresh(s)) return 0;
    if (which == VECTOR_RATES && !evaluate_rates(s, values)) return fail_loop(s);
    for (size_t i = 0; i < n; i++) {
        if (which == VECTOR_STATES) values[i] = s->v[m->states.at[i]];
        if (which == VECTOR_NOMINALS) values[i] = s->v[m->nominals.at[i]];
        if (which == VECTOR_RATES && !isfinite(values[i]))
            return fail(s, "der(%s) is %g at t = %.17g.", m->state_names[i], values[i], s->v[SLOT_TIME]);
        if (which == VECTOR_INDICATORS) {
            /* The sign follows the relation, so it changes once at a crossing and not again at the event. */
            const Relation *relation = &m->relations[i];
            double margin = isnan(s->v[relation->margin]) ? 1 : s->v[relation->margin];
            values[i] = relation->is_boolean && !s->v[relation->held] ? -margin : margin;
        }
    }
    return 1;
}

INTERNAL int set_states(Instance *s, const char *function, const double *values, size_t n) {
    const Model *m = the_model();
    if (!allowed_in_exchange(s, MODE_CONTINUOUS, function) || !check_length(s, function, values, n, m->states.count))
        return 0;
    for (size_t i = 0; i < n; i++) {
        if (!isfinite(values[i])) return fail(s, "%s: %s cannot be set to %g.", function, m->state_names[i], values[i]);
        s->v[m->states.at[i]] = values[i];
    }
    s->status.stale = 1;
    return 1;
}

INTERNAL int set_time(Instance *s, const char *function, double time) {
    if (!allowed_in_exchange(s, MODES_EXCHANGE, function)) return 0;
    if (!isfinite(time)) return fail(s, "%s: the time cannot be %g.", function, time);
    s->v[SLOT_TIME] = time;
    s->status.stale = 1;
    return 1;
}

INTERNAL int enter_event_mode(Instance *s, const char *function) {
    if (!allowed_in_exchange(s, MODES_EXCHANGE, function) || !refresh(s)) return 0;
    latch(s, s->model->n_discrete_pre);
    s->status.mode = MODE_EVENT;
    return 1;
}

INTERNAL int enter_continuous_mode(Instance *s, const char *function) {
    if (!allowed_in_exchange(s, MODE_EVENT, function)) return 0;
    s->status.mode = MODE_CONTINUOUS;
    return 1;
}

INTERNAL int complete_step(Instance *s, const char *function, int *due) {
    *due = 0;
    if (!allowed_in_exchange(s, MODE_CONTINUOUS, function)) return 0;
    if (!s->model->has_events && !s->model->has_running_checks) return 1;
    if (!refresh(s)) return 0;
    *due = event_is_due(s);
    return *due || run_checks(s, CHECK_ALWAYS);
}
