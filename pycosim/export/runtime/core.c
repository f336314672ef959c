/* An instance's life: memory, logging, the state machine and initialisation. */
#include "equations.h"

static const char *const LOG_CATEGORIES[] = {"logStatusWarning", "logStatusError", "logStatusDiscard", "logEvents",
                                             "logEvents"};

INTERNAL const char *log_category(LogLevel level) {
    return LOG_CATEGORIES[level];
}

static int log_failure(Instance *instance, LogLevel level, const char *format, va_list arguments) {
    char message[MESSAGE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    if (level == LEVEL_ERROR) instance->status.mode = MODE_FAILED;
    instance->log(instance, level, message);
    return 0;
}

INTERNAL int fail(Instance *instance, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_failure(instance, LEVEL_ERROR, format, arguments);
    va_end(arguments);
    return 0;
}

/* Reports a point at which the model is not defined. An importer that integrates may try a shorter step. */
INTERNAL int reject(Instance *instance, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_failure(instance, instance->status.mode == MODE_CONTINUOUS ? LEVEL_DISCARD : LEVEL_ERROR, format, arguments);
    va_end(arguments);
    return 0;
}

INTERNAL int fail_evaluation(Instance *instance) {
    const char *error_message = equations_error(instance);
    if (error_message) return reject(instance, "%s", error_message);
    return reject(instance, "The model cannot be evaluated at t = %.17g.", instance->slots[SLOT_TIME]);
}

/* Makes *place a copy of `text`, unless it has that content. */
INTERNAL int replace_text(char **place, const char *text) {
    char *copy;
    if (*place && !strcmp(*place, text)) return 1;
    copy = malloc(strlen(text) + 1);
    if (!copy) return 0;
    strcpy(copy, text);
    free(*place);
    *place = copy;
    return 1;
}

/* The reason is logged only when the run does end, because a tentative event may yet be taken back. */
INTERNAL void request_end(Instance *instance, const char *reason) {
    if (!instance->status.terminate) replace_text(&instance->end_reason, reason);
    instance->status.terminate = 1;
}

INTERNAL void announce_end(Instance *instance) {
    if (!instance->status.terminate || !*instance->end_reason) return;
    instance->log(instance, LEVEL_END, instance->end_reason);
    *instance->end_reason = 0;
}

static int allocate(Instance *instance, const Instance *identity) {
    const Model *model = instance->model;
    instance->slots = calloc(2 * (size_t)model->n_slots, sizeof(double));
    instance->ramps = calloc(model->real_inputs.count + 1, sizeof(Ramp));
    instance->texts = calloc(model->n_texts + 1, sizeof(char *));
    instance->histories = calloc(model->n_delays + 1, sizeof(History));
    if (!instance->slots || !instance->ramps || !instance->texts || !instance->histories ||
        !solver_allocate(&instance->solver, instance, model->states.count, model->n_indicators))
        return 0;
    instance->seeds = instance->slots + model->n_slots;
    instance->solver.pattern = (Pattern){model->n_colours, model->colours, model->column_starts, model->rows};
    instance->solver.completes_every_step = model->completes_every_step;
    return replace_text(&instance->name, identity->name) && replace_text(&instance->end_reason, "") &&
           replace_text(&instance->resources, identity->resources ? identity->resources : "") &&
           equations_allocate(instance);
}

/* `identity` has the name, the resource folder, the kind and the logger filled in. */
INTERNAL Instance *instance_new(const Instance *identity, const char *token) {
    Instance failed = *identity;
    Instance *instance;
    const Model *model = the_model();
    if (!identity->name || !*identity->name) {
        failed.name = "?";
        fail(&failed, "The instance needs a name.");
        return NULL;
    }
    if (!token || strcmp(token, model->token)) {
        fail(&failed, "The model description does not belong to this binary: expected %s, got %.100s.", model->token,
             token ? token : "nothing");
        return NULL;
    }
    instance = malloc(sizeof *instance);
    if (instance) {
        *instance = *identity;
        instance->model = model;
        instance->name = NULL;
        instance->resources = NULL;
    }
    if (!instance || !allocate(instance, identity)) {
        fail(&failed, "Out of memory.");
        instance_free(instance);
        return NULL;
    }
    instance_reset(instance);
    return instance;
}

INTERNAL void instance_free(Instance *instance) {
    if (!instance) return;
    equations_free(instance);
    solver_free(&instance->solver);
    for (int i = 0; instance->texts && i < instance->model->n_texts; i++)
        free(instance->texts[i]);
    for (int i = 0; instance->histories && i < instance->model->n_delays; i++)
        free(instance->histories[i].points);
    free(instance->histories);
    free(instance->texts);
    free(instance->before_event.bytes);
    free(instance->ramps);
    free(instance->slots);
    free(instance->end_reason);
    free(instance->resources);
    free(instance->name);
    free(instance);
}

INTERNAL void forget_ramps(Instance *instance) {
    memset(instance->ramps, 0, instance->model->real_inputs.count * sizeof(Ramp));
}

INTERNAL void instance_reset(Instance *instance) {
    const Model *model = instance->model;
    memset(instance->slots, 0, model->n_slots * sizeof(double));
    forget_ramps(instance);
    memset(&instance->status, 0, sizeof instance->status);
    for (int i = 0; i < model->started.count; i++)
        instance->slots[model->started.at[i]] = model->start_values[i];
    instance->status.mode = MODE_INSTANTIATED;
    instance->status.stop_time = INFINITY;
    instance->status.stale = 1;
    solver_restart(&instance->solver, 0, DEFAULT_TOLERANCE);
    equations_reset(instance);
    delays_forget(instance);
    for (int i = 0; i < model->n_texts; i++)
        if (!replace_text(&instance->texts[i], model->start_texts[i])) fail(instance, "Out of memory.");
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

INTERNAL int require_mode(Instance *instance, int modes, const char *function) {
    if (!instance) return 0;
    return (instance->status.mode & modes) ||
           fail(instance, "%s is not allowed %s.", function, mode_name(instance->status.mode));
}

INTERNAL int require_exchange_mode(Instance *instance, int modes, const char *function) {
    if (instance && instance->co_simulation)
        return fail(instance, "%s is not allowed in a Co-Simulation instance.", function);
    return require_mode(instance, modes, function);
}

INTERNAL int require_pointer(Instance *instance, const void *pointer) {
    return instance && (pointer || fail(instance, "A pointer for a result is NULL."));
}

INTERNAL int unsupported(Instance *instance, const char *function) {
    return instance ? fail(instance, "%s is not supported by this FMU.", function) : 0;
}

/* Errors and warnings are always logged; only events are optional. */
INTERNAL int set_logging(Instance *instance, int on, size_t n, const char *const categories[]) {
    if (!instance) return 0;
    if (n == 0) instance->logs_events = on;
    for (size_t i = 0; i < n; i++) {
        const char *name = categories && categories[i] ? categories[i] : "";
        if (!strcmp(name, log_category(LEVEL_EVENT))) instance->logs_events = on;
        else if (strcmp(name, log_category(LEVEL_ERROR)) && strcmp(name, log_category(LEVEL_WARNING)) &&
                 strcmp(name, log_category(LEVEL_DISCARD)))
            return fail(instance, "There is no log category \"%.100s\".", name);
    }
    return 1;
}

INTERNAL int set_experiment(Instance *instance, int has_tolerance, double tolerance, double start, int has_stop,
                            double stop) {
    if (has_tolerance && !(tolerance > 0 && tolerance < 1))
        return fail(instance, "The tolerance must be between 0 and 1, but is %g.", tolerance);
    if (!isfinite(start) || (has_stop && !(stop >= start)))
        return fail(instance, "The experiment cannot run from %.17g to %.17g.", start, stop);
    solver_restart(&instance->solver, start, has_tolerance ? tolerance : DEFAULT_TOLERANCE);
    instance->status.stop_time = has_stop ? stop : INFINITY;
    instance->slots[SLOT_TIME] = start;
    instance->status.start_time = start;
    instance->status.stale = 1;
    return 1;
}

INTERNAL int exit_initialization(Instance *instance) {
    if (!refresh(instance)) return 0;
    delays_start(instance);
    if (!equations_start(instance)) return 0;
    for (int i = 0; i < instance->model->states.count; i++)
        if (!isfinite(instance->slots[instance->model->states.at[i]]))
            return fail(instance, "%s starts at %g. Check the parameters and the initial equations.",
                        instance->model->state_names[i], instance->slots[instance->model->states.at[i]]);
    instance->status.mode = instance->co_simulation ? MODE_STEP : MODE_EVENT;
    instance->status.stale = 1;
    return 1;
}

INTERNAL int terminate(Instance *instance) {
    instance->status.tentative = 0;
    if (!apply_parameters(instance) || !equations_terminate(instance)) return 0;
    instance->status.mode = MODE_TERMINATED;
    return 1;
}

/* Calculates what follows from the parameters that were set during the run. This waits until a result is needed,
 * because an importer sets parameters one by one, and the model need not be valid in between. */
static int follow_changed_parameters(Instance *instance) {
    const Indices *nominals = &instance->model->nominals;
    double *before = instance->solver.nominals; /* The solver reads them anew at each start. */
    for (int i = 0; i < nominals->count; i++)
        before[i] = instance->slots[nominals->at[i]];
    if (!equations_update_parameters(instance)) return 0;
    for (int i = 0; i < nominals->count; i++)
        if (instance->slots[nominals->at[i]] != before[i]) instance->status.nominals_changed = 1;
    instance->status.parameters_changed = 0;
    return 1;
}

INTERNAL int apply_parameters(Instance *instance) {
    return !instance->status.parameters_changed || instance->status.mode == MODE_FAILED ||
           follow_changed_parameters(instance);
}

/* Brings the computed variables up to date with whatever was set. */
INTERNAL int refresh(Instance *instance) {
    Status *status = &instance->status;
    int done;
    if (!status->stale || status->mode == MODE_FAILED) return 1;
    if (!apply_parameters(instance)) return 0;
    if (status->mode & (MODE_INSTANTIATED | MODE_INITIALIZING)) done = equations_initialize(instance);
    else if (status->mode == MODE_STEP && instance->model->has_events)
        done = handle_event_at_communication_point(instance);
    else done = equations_values(instance) || fail_evaluation(instance);
    status->stale = !done;
    return done;
}
