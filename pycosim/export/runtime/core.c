/* An instance's life: memory, logging, the state machine and initialisation. */
#include "core.h"

enum { N_VECTORS = 12 }; /* of the states' length, for the integrators */

static const char *const LOG_CATEGORIES[] = {"logStatusWarning", "logStatusError", "logEvents"};

INTERNAL const char *log_category(LogLevel level) { return LOG_CATEGORIES[level]; }

INTERNAL int fail(Instance *s, const char *format, ...) {
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    s->status.mode = MODE_FAILED;
    s->log(s, LOG_ERROR, message);
    return 0;
}

static double *carve(double **next, size_t count) {
    *next += count;
    return *next - count;
}

static int allocate(Instance *s) {
    const Model *m = s->model;
    size_t vectors = N_VECTORS * (size_t)m->states.count, newton = 4 * (size_t)m->largest_loop;
    size_t margins = 4 * (size_t)m->n_indicators;
    double *next;
    s->n_event_memory = m->n_slots + m->n_samples;
    s->n_memory = s->n_event_memory * (m->has_events ? 2 : 1) + m->n_checks + 3 * m->real_inputs.count;
    s->memory = calloc(s->n_memory, sizeof(double));
    s->scratch = calloc(m->largest_result + m->n_slots + m->loop_unknowns.count + newton + vectors + margins, sizeof(double));
    if (!s->memory || !s->scratch || !matrix_allocate(&s->loop_matrix, m->largest_loop)) return 0;
    next = s->memory;
    s->v = carve(&next, m->n_slots);
    s->sample_counts = carve(&next, m->n_samples);
    s->before_event = carve(&next, m->has_events ? s->n_event_memory : 0);
    s->warned = carve(&next, m->n_checks);
    s->ramps = next;
    next = s->scratch;
    s->result = carve(&next, m->largest_result);
    s->seeds = carve(&next, m->n_slots);
    s->newton = carve(&next, newton);
    s->vectors = carve(&next, vectors);
    s->guesses = carve(&next, m->loop_unknowns.count);
    s->margins = next;
    return 1;
}

/* `identity` has the name, the kind and the logger filled in. */
INTERNAL Instance *instance_new(const Instance *identity, const char *token) {
    Instance failed = *identity, *s;
    const Model *m = the_model();
    if (!identity->name || !*identity->name) {
        failed.name = "?";
        fail(&failed, "The instance needs a name.");
        return NULL;
    }
    if (!token || strcmp(token, m->token)) {
        fail(&failed, "The model description does not belong to this binary: expected %s, got %.100s.",
             m->token, token ? token : "nothing");
        return NULL;
    }
    if ((s = malloc(sizeof *s))) {
        *s = *identity;
        s->model = m;
        s->name = malloc(strlen(identity->name) + 1);
    }
    if (!s || !s->name || !allocate(s)) {
        fail(&failed, "Out of memory.");
        instance_free(s);
        return NULL;
    }
    strcpy(s->name, identity->name);
    instance_reset(s);
    return s;
}

INTERNAL void instance_free(Instance *s) {
    if (!s) return;
    matrix_free(&s->loop_matrix);
    matrix_free(&s->step_matrix);
    free(s->jacobian);
    free(s->scratch);
    free(s->memory);
    free(s->name);
    free(s);
}

INTERNAL void instance_reset(Instance *s) {
    const Model *m = s->model;
    memset(s->memory, 0, s->n_memory * sizeof(double));
    memset(&s->status, 0, sizeof s->status);
    s->last_rates = NULL;
    for (int i = 0; i < m->started.count; i++) s->v[m->started.at[i]] = m->start_values[i];
    s->status.mode = MODE_INSTANTIATED;
    s->status.tolerance = DEFAULT_TOLERANCE;
    s->status.stop_time = INFINITY;
    s->status.stale = 1;
}

static const char *mode_name(int mode) {
    switch (mode) {
    case MODE_INSTANTIATED: return "before initialization";
    case MODE_INITIALIZING: return "in initialization mode";
    case MODE_EVENT: return "in event mode";
    case MODE_CONTINUOUS: return "in continuous-time mode";
    case MODE_STEP: return "in step mode";
    case MODE_ENDED: return "after the model ended the simulation";
    case MODE_TERMINATED: return "after termination";
    default: return "after an error; reset the instance or restore a saved state";
    }
}

INTERNAL int allowed(Instance *s, int modes, const char *function) {
    if (!s) return 0;
    return (s->status.mode & modes) || fail(s, "%s is not allowed %s.", function, mode_name(s->status.mode));
}

INTERNAL int allowed_in_exchange(Instance *s, int modes, const char *function) {
    if (s && s->co_simulation) return fail(s, "%s is not allowed in a Co-Simulation instance.", function);
    return allowed(s, modes, function);
}

INTERNAL int given(Instance *s, const void *pointer) {
    return s && (pointer || fail(s, "A pointer for a result is NULL."));
}

INTERNAL int unsupported(Instance *s, const char *function) {
    return s ? fail(s, "%s is not supported by this FMU.", function) : 0;
}

/* Errors and warnings are always logged; only events are optional. */
INTERNAL int set_logging(Instance *s, int on, size_t n, const char *const categories[]) {
    if (!s) return 0;
    if (n == 0) s->logs_events = on;
    for (size_t i = 0; i < n; i++) {
        const char *name = categories && categories[i] ? categories[i] : "";
        if (!strcmp(name, log_category(LOG_EVENT))) s->logs_events = on;
        else if (strcmp(name, log_category(LOG_ERROR)) && strcmp(name, log_category(LOG_WARNING)))
            return fail(s, "There is no log category \"%.100s\".", name);
    }
    return 1;
}

INTERNAL int set_experiment(Instance *s, int has_tolerance, double tolerance, double start, int has_stop,
                            double stop) {
    if (has_tolerance && !(tolerance > 0 && tolerance < 1))
        return fail(s, "The tolerance must be between 0 and 1, but is %g.", tolerance);
    if (!isfinite(start) || (has_stop && !(stop >= start)))
        return fail(s, "The experiment cannot run from %.17g to %.17g.", start, stop);
    s->status.tolerance = has_tolerance ? fmax(tolerance, 100 * DBL_EPSILON) : DEFAULT_TOLERANCE;
    s->status.stop_time = has_stop ? stop : INFINITY;
    s->v[SLOT_TIME] = start;
    s->status.stale = 1;
    return 1;
}

INTERNAL int exit_initialization(Instance *s) {
    if (!refresh(s) || !run_checks(s, CHECK_ALWAYS) || !run_checks(s, CHECK_IN_WHEN)) return 0;
    for (int i = 0; i < s->model->states.count; i++)
        if (!isfinite(s->v[s->model->states.at[i]]))
            return fail(s, "%s starts at %g. Check the parameters and the initial equations.",
                        s->model->state_names[i], s->v[s->model->states.at[i]]);
    start_events(s);
    s->status.mode = s->co_simulation ? MODE_STEP : MODE_EVENT;
    s->status.stale = 1;
    return 1;
}

INTERNAL int terminate(Instance *s) {
    s->status.mode = MODE_TERMINATED;
    return 1;
}

/* Brings the computed variables up to date with whatever was set. */
INTERNAL int refresh(Instance *s) {
    Status *status = &s->status;
    int done;
    if (!status->stale || status->mode == MODE_FAILED) return 1;
    if (status->mode & (MODE_INSTANTIATED | MODE_INITIALIZING)) done = initialize(s);
    else if (status->mode == MODE_STEP && s->model->has_events) done = handle_event_tentatively(s);
    else done = evaluate_values(s) || fail_loop(s);
    status->stale = !done;
    return done;
}
