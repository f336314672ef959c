/* Model Exchange: the importer integrates. */
#include "equations.h"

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
    if (!started && !refresh(s)) return 0;
    if (which != VECTOR_STATES && !apply_parameters(s)) return 0;
    if (which == VECTOR_INDICATORS) {
        if (!equations_margins(s, values)) return fail_evaluation(s);
        equations_sign_indicators(s, values);
    }
    if (which == VECTOR_RATES && !equations_rates(s, values)) return fail_evaluation(s);
    for (size_t i = 0; i < n; i++) {
        if (which == VECTOR_STATES) values[i] = s->v[m->states.at[i]];
        if (which == VECTOR_NOMINALS) values[i] = s->v[m->nominals.at[i]];
        if (which == VECTOR_RATES && !isfinite(values[i]))
            return reject(s, "der(%s) is %g at t = %.17g.", m->state_names[i], values[i], s->v[SLOT_TIME]);
    }
    return 1;
}

/* FMI wants continuous-time mode for this and for complete_step. OpenModelica's importer calls both in event mode. */
INTERNAL int set_states(Instance *s, const char *function, const double *values, size_t n) {
    const Model *m = the_model();
    if (!allowed_in_exchange(s, MODES_EXCHANGE, function) || !check_length(s, function, values, n, m->states.count))
        return 0;
    for (size_t i = 0; i < n; i++) {
        if (!isfinite(values[i])) return reject(s, "%s: %s cannot be set to %g.", function, m->state_names[i], values[i]);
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
    int was_integrating;
    if (!allowed_in_exchange(s, MODES_EXCHANGE, function)) return 0;
    was_integrating = s->status.mode == MODE_CONTINUOUS;
    s->status.mode = MODE_EVENT;
    return !was_integrating || equations_complete_step(s, 1);
}

INTERNAL int update_discrete_states(Instance *s, const char *function, double *next_event_time,
                                    int *nominals_changed) {
    if (!allowed_in_exchange(s, MODE_EVENT, function) || !apply_parameters(s) || !equations_handle_event(s)) return 0;
    *nominals_changed = s->status.nominals_changed;
    s->status.nominals_changed = 0;
    announce_end(s);
    *next_event_time = fmin(equations_next_event_time(s), delays_next_pace(s));
    return 1;
}

INTERNAL int enter_continuous_mode(Instance *s, const char *function) {
    if (!allowed_in_exchange(s, MODE_EVENT, function) || !apply_parameters(s)) return 0;
    s->status.mode = MODE_CONTINUOUS;
    return 1;
}

INTERNAL int complete_step(Instance *s, const char *function, int *due) {
    *due = 0;
    if (!allowed_in_exchange(s, MODES_EXCHANGE, function)) return 0;
    if (s->status.mode == MODE_EVENT || (!s->model->has_events && !s->model->completes_every_step)) return 1;
    s->status.mode = MODE_EVENT; /* this point is no trial, so a failure here is an error */
    s->status.inputs_changed = 0;
    *due = equations_event_is_due(s);
    if (!*due) *due = delays_watch_step(s);
    if (!equations_complete_step(s, *due)) return 0;
    *due |= s->status.wants_event;
    s->status.mode = MODE_CONTINUOUS;
    announce_end(s);
    return 1;
}
