/* Model Exchange: the importer integrates. */
#include "equations.h"

static int check_length(Instance *instance, const char *function, const void *values, size_t n, int expected) {
    if (n != (size_t)expected)
        return fail(instance, "%s: expected %d values, got %lu.", function, expected, (unsigned long)n);
    return values || !n || fail(instance, "%s: the array is NULL.", function);
}

INTERNAL int get_vector(Instance *instance, const char *function, Vector which, double *values, size_t n) {
    const Model *model = the_model();
    int expected = which == VECTOR_INDICATORS ? model->n_indicators : model->states.count;
    int started;
    if (!require_exchange_mode(instance, which == VECTOR_NOMINALS ? MODES_ANY : MODES_READABLE, function) ||
        !check_length(instance, function, values, n, expected))
        return 0;
    started = !(instance->status.mode & (MODE_INSTANTIATED | MODE_INITIALIZING));
    if (!started && !refresh(instance)) return 0;
    if (which != VECTOR_STATES && !apply_parameters(instance)) return 0;
    if (which == VECTOR_INDICATORS) {
        if (!equations_margins(instance, values)) return fail_evaluation(instance);
        equations_sign_indicators(instance, values);
    }
    if (which == VECTOR_RATES && !equations_rates(instance, values)) return fail_evaluation(instance);
    for (size_t i = 0; i < n; i++) {
        if (which == VECTOR_STATES) values[i] = instance->slots[model->states.at[i]];
        if (which == VECTOR_NOMINALS) values[i] = instance->slots[model->nominals.at[i]];
        if (which == VECTOR_RATES && !isfinite(values[i]))
            return reject(instance, "der(%s) is %g at t = %.17g.", model->state_names[i], values[i],
                          instance->slots[SLOT_TIME]);
    }
    return 1;
}

/* FMI wants continuous-time mode for this and for complete_step. OpenModelica's importer calls both in event mode. */
INTERNAL int set_states(Instance *instance, const char *function, const double *values, size_t n) {
    const Model *model = the_model();
    if (!require_exchange_mode(instance, MODES_EXCHANGE, function) ||
        !check_length(instance, function, values, n, model->states.count))
        return 0;
    for (size_t i = 0; i < n; i++) {
        if (!isfinite(values[i]))
            return reject(instance, "%s: %s cannot be set to %g.", function, model->state_names[i], values[i]);
        instance->slots[model->states.at[i]] = values[i];
    }
    instance->status.stale = 1;
    return 1;
}

INTERNAL int set_time(Instance *instance, const char *function, double time) {
    if (!require_exchange_mode(instance, MODES_EXCHANGE, function)) return 0;
    if (!isfinite(time)) return fail(instance, "%s: the time cannot be %g.", function, time);
    instance->slots[SLOT_TIME] = time;
    instance->status.stale = 1;
    return 1;
}

INTERNAL int enter_event_mode(Instance *instance, const char *function) {
    int was_integrating;
    if (!require_exchange_mode(instance, MODES_EXCHANGE, function)) return 0;
    was_integrating = instance->status.mode == MODE_CONTINUOUS;
    instance->status.mode = MODE_EVENT;
    return !was_integrating || equations_complete_step(instance, 1);
}

INTERNAL int update_discrete_states(Instance *instance, const char *function, double *next_event_time,
                                    int *nominals_changed) {
    if (!require_exchange_mode(instance, MODE_EVENT, function) || !apply_parameters(instance) ||
        !equations_handle_event(instance))
        return 0;
    *nominals_changed = instance->status.nominals_changed;
    instance->status.nominals_changed = 0;
    announce_end(instance);
    *next_event_time = fmin(equations_next_event_time(instance), delays_next_pace(instance));
    return 1;
}

INTERNAL int enter_continuous_mode(Instance *instance, const char *function) {
    if (!require_exchange_mode(instance, MODE_EVENT, function) || !apply_parameters(instance)) return 0;
    instance->status.mode = MODE_CONTINUOUS;
    return 1;
}

INTERNAL int complete_step(Instance *instance, const char *function, int *due) {
    *due = 0;
    if (!require_exchange_mode(instance, MODES_EXCHANGE, function)) return 0;
    if (instance->status.mode == MODE_EVENT || (!instance->model->has_events && !instance->model->completes_every_step))
        return 1;
    instance->status.mode = MODE_EVENT; /* this point is no trial, so a failure here is an error */
    instance->status.inputs_changed = 0;
    *due = equations_event_is_due(instance);
    if (!*due) *due = delays_watch_step(instance);
    if (!equations_complete_step(instance, *due)) return 0;
    if (instance->status.wants_event) *due = 1;
    instance->status.mode = MODE_CONTINUOUS;
    announce_end(instance);
    return 1;
}
