/* An instance's life: memory, logging, the state machine and initialisation. */
#include "equations.h"

static const char *const LOG_CATEGORIES[] = {"logStatusWarning", "logStatusError", "logStatusDiscard", "logEvents",
                                             "logEvents"};

INTERNAL const char *log_category(LogLevel level) { return LOG_CATEGORIES[level]; }

static int complain(Instance *s, LogLevel level, const char *format, va_list arguments) {
    char message[MESSAGE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    if (level == LEVEL_ERROR) s->status.mode = MODE_FAILED;
    s->log(s, level, message);
    return 0;
}

INTERNAL int fail(Instance *s, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    complain(s, LEVEL_ERROR, format, arguments);
    va_end(arguments);
    return 0;
}

/* For a point at which the model is not defined. An importer that integrates may try a shorter step. */
INTERNAL int reject(Instance *s, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    complain(s, s->status.mode == MODE_CONTINUOUS ? LEVEL_DISCARD : LEVEL_ERROR, format, arguments);
    va_end(arguments);
    return 0;
}

INTERNAL int fail_evaluation(Instance *s) {
    const char *complaint = equations_complaint(s);
    if (complaint) return reject(s, "%s", complaint);
    return reject(s, "The model cannot be evaluated at t = %.17g.", s->v[SLOT_TIME]);
}

/* Makes *place a copy of `text`, unless it has that content. */
INTERNAL int replace_text(char **place, const char *text) {
    char *copy;
    if (*place && !strcmp(*place, text)) return 1;
    if (!(copy = malloc(strlen(text) + 1))) return 0;
    strcpy(copy, text);
    free(*place);
    *place = copy;
    return 1;
}

/* The reason is logged only when the run does end, because a tentative event may yet be taken back. */
INTERNAL void request_end(Instance *s, const char *reason) {
    if (!s->status.terminate) replace_text(&s->end_reason, reason);
    s->status.terminate = 1;
}

INTERNAL void announce_end(Instance *s) {
    if (!s->status.terminate || !*s->end_reason) return;
    s->log(s, LEVEL_END, s->end_reason);
    *s->end_reason = 0;
}

static int allocate(Instance *s, const Instance *identity) {
    const Model *m = s->model;
    s->v = calloc(2 * (size_t)m->n_slots + 3 * (size_t)m->real_inputs.count, sizeof(double));
    s->texts = calloc(m->n_texts + 1, sizeof(char *));
    s->histories = calloc(m->n_delays + 1, sizeof(History));
    if (!s->v || !s->texts || !s->histories || !solver_allocate(&s->solver, s, m->states.count, m->n_indicators)) return 0;
    s->seeds = s->v + m->n_slots;
    s->ramps = s->seeds + m->n_slots;
    s->solver.pattern = (Pattern){m->n_colours, m->colours, m->column_starts, m->rows};
    s->solver.completes_every_step = m->completes_every_step;
    return replace_text(&s->name, identity->name) && replace_text(&s->end_reason, "") &&
           replace_text(&s->resources, identity->resources ? identity->resources : "") && equations_allocate(s);
}

/* `identity` has the name, the resource folder, the kind and the logger filled in. */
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
        s->name = s->resources = NULL;
    }
    if (!s || !allocate(s, identity)) {
        fail(&failed, "Out of memory.");
        instance_free(s);
        return NULL;
    }
    instance_reset(s);
    return s;
}

INTERNAL void instance_free(Instance *s) {
    if (!s) return;
    equations_free(s);
    solver_free(&s->solver);
    for (int i = 0; s->texts && i < s->model->n_texts; i++) free(s->texts[i]);
    for (int i = 0; s->histories && i < s->model->n_delays; i++) free(s->histories[i].points);
    free(s->histories);
    free(s->texts);
    free(s->before_event.bytes);
    free(s->v);
    free(s->end_reason);
    free(s->resources);
    free(s->name);
    free(s);
}

INTERNAL void instance_reset(Instance *s) {
    const Model *m = s->model;
    memset(s->v, 0, m->n_slots * sizeof(double));
    memset(s->ramps, 0, 3 * m->real_inputs.count * sizeof(double));
    memset(&s->status, 0, sizeof s->status);
    for (int i = 0; i < m->started.count; i++) s->v[m->started.at[i]] = m->start_values[i];
    s->status.mode = MODE_INSTANTIATED;
    s->status.stop_time = INFINITY;
    s->status.stale = 1;
    solver_restart(&s->solver, 0, DEFAULT_TOLERANCE);
    equations_reset(s);
    delays_forget(s);
    for (int i = 0; i < m->n_texts; i++)
        if (!replace_text(&s->texts[i], m->start_texts[i])) fail(s, "Out of memory.");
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
        if (!strcmp(name, log_category(LEVEL_EVENT))) s->logs_events = on;
        else if (strcmp(name, log_category(LEVEL_ERROR)) && strcmp(name, log_category(LEVEL_WARNING)) &&
                 strcmp(name, log_category(LEVEL_DISCARD)))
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
    solver_restart(&s->solver, start, has_tolerance ? tolerance : DEFAULT_TOLERANCE);
    s->status.stop_time = has_stop ? stop : INFINITY;
    s->v[SLOT_TIME] = s->status.start_time = start;
    s->status.stale = 1;
    return 1;
}

INTERNAL int exit_initialization(Instance *s) {
    if (!refresh(s)) return 0;
    delays_start(s);
    if (!equations_start(s)) return 0;
    for (int i = 0; i < s->model->states.count; i++)
        if (!isfinite(s->v[s->model->states.at[i]]))
            return fail(s, "%s starts at %g. Check the parameters and the initial equations.",
                        s->model->state_names[i], s->v[s->model->states.at[i]]);
    s->status.mode = s->co_simulation ? MODE_STEP : MODE_EVENT;
    s->status.stale = 1;
    return 1;
}

INTERNAL int terminate(Instance *s) {
    s->status.tentative = 0;
    if (!apply_parameters(s) || !equations_terminate(s)) return 0;
    s->status.mode = MODE_TERMINATED;
    return 1;
}

/* Calculates what follows from the parameters that were set during the run. This waits until a result is needed,
 * because an importer sets parameters one by one, and the model need not be valid in between. */
INTERNAL int apply_parameters(Instance *s) {
    const Indices *nominals = &s->model->nominals;
    double *before = s->solver.nominals; /* The solver reads them anew at each start. */
    if (!s->status.parameters_changed || s->status.mode == MODE_FAILED) return 1;
    for (int i = 0; i < nominals->count; i++) before[i] = s->v[nominals->at[i]];
    if (!equations_update_parameters(s)) return 0;
    for (int i = 0; i < nominals->count; i++)
        if (s->v[nominals->at[i]] != before[i]) s->status.nominals_changed = 1;
    s->status.parameters_changed = 0;
    return 1;
}

/* Brings the computed variables up to date with whatever was set. */
INTERNAL int refresh(Instance *s) {
    Status *status = &s->status;
    int done;
    if (!status->stale || status->mode == MODE_FAILED) return 1;
    if (!apply_parameters(s)) return 0;
    if (status->mode & (MODE_INSTANTIATED | MODE_INITIALIZING)) done = equations_initialize(s);
    else if (status->mode == MODE_STEP && s->model->has_events) done = handle_event_at_communication_point(s);
    else done = equations_values(s) || fail_evaluation(s);
    status->stale = !done;
    return done;
}
