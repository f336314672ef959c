/* The events of a Model Exchange FMU. Only integrated.c includes this.
 *
 * A sampled model has to see the inputs of its own instant, which are set after its outputs have been read.
 * So an event at a communication point is pending until its results are needed, and where the FMU can
 * save its state, it is taken back when an input then changes. */

typedef struct {
    int again, ends, nominals_changed, states_changed, has_next;
    double next;
} EventInfo; /* FMI 2's */

static int update_discrete_states(Problem *p, EventInfo *info) {
    const Setup *fmu = &p->fmu;
    bool flags[5] = {false};
    int answer;
    *info = (EventInfo){0};
    if (fmu->fmi == 2)
        return succeeded(p, ((int (*)(void *, EventInfo *))fmu->update_discrete_states)(fmu->instance, info), "NewDiscreteStates");
    answer = ((int (*)(void *, bool *, bool *, bool *, bool *, bool *, double *))fmu->update_discrete_states)(
        fmu->instance, flags, flags + 1, flags + 2, flags + 3, flags + 4, &info->next);
    *info = (EventInfo){flags[0], flags[1], flags[2], flags[3], flags[4], info->next};
    return succeeded(p, answer, "UpdateDiscreteStates");
}

static int enter_event_mode(Problem *p) {
    const Setup *fmu = &p->fmu;
    Status *status = &p->status;
    if (status->is_in_event_mode) return 1;
    status->is_in_event_mode = 1;
    /* Rounding may have left the time just short of the event's. */
    if (status->time_event_is_pending && status->next_event > status->time &&
        !succeeded(p, fmu->set_time(fmu->instance, status->next_event), "SetTime"))
        return 0;
    return succeeded(p, fmu->enter_event_mode(fmu->instance), "EnterEventMode");
}

/* An event may change the nominals, and decides on which side of zero each indicator belongs. */
static int read_after_event(Problem *p) {
    Solver *solver = solver_of(p);
    double *indicators = solver->trial_margins;
    if (!read_vector(p, p->fmu.get_nominals, "GetNominalsOfContinuousStates", solver->nominals, solver->n_states) ||
        !read_indicators(p, indicators))
        return refuse_point(p);
    for (int i = 0; i < solver->n_states; i++)
        solver->nominals[i] = fabs(solver->nominals[i]) > 0 ? fabs(solver->nominals[i]) : 1;
    for (int i = 0; i < solver->n_margins; i++) {
        p->was_positive[i] = indicators[i] > 0;
        solver->margin_kinds[i] = fabs(indicators[i]) == 1 ? MARGIN_SIGN_ONLY : MARGIN_SMOOTH;
    }
    return 1;
}

static int handle_event(Problem *p) {
    Status *status = &p->status;
    EventInfo info = {.again = 1};
    if (!enter_event_mode(p)) return 0;
    for (int pass = 0; info.again && !info.ends; pass++) {
        if (pass == MOST_EVENT_PASSES) return problem_fail(p, "Its event iteration does not settle.", 0);
        if (!update_discrete_states(p, &info)) return 0;
    }
    status->event_is_pending = status->time_event_is_pending = p->solving.has_history = 0;
    status->has_ended = info.ends;
    status->next_event = info.has_next && info.next > status->time ? info.next : INFINITY;
    if (info.ends) return 1;
    status->is_in_event_mode = 0;
    return succeeded(p, p->fmu.enter_continuous_mode(p->fmu.instance), "EnterContinuousTimeMode") && read_after_event(p);
}

static int problem_handle_event(Problem *p) {
    p->status.time = solver_of(p)->time;
    return handle_event(p);
}

static void save_to(Problem *p, Saved *saved) {
    saved->status = p->status;
    saved->memory = solver_of(p)->memory;
    memcpy(saved->was_positive, p->was_positive, p->fmu.n_indicators);
}

static void restore_from(Problem *p, const Saved *saved) {
    p->status = saved->status;
    solver_of(p)->memory = saved->memory;
    memcpy(p->was_positive, saved->was_positive, p->fmu.n_indicators);
    p->is_tentative = p->solving.has_history = 0;
}

static int handle_pending_event(Problem *p, int tentatively) {
    if (!p->status.event_is_pending || p->status.has_ended) return 1;
    if (tentatively && p->fmu.get_state) {
        if (!succeeded(p, p->fmu.get_state(p->fmu.instance, &p->state_before_event), "GetFMUState")) return 0;
        save_to(p, &p->before_event);
        p->is_tentative = 1;
    }
    return handle_event(p);
}

/* A jump in any input is an event. */
static int prepare_change(Problem *p) {
    if (!p->status.is_running) return 1;
    if (p->is_tentative) {
        if (!succeeded(p, p->fmu.set_state(p->fmu.instance, p->state_before_event), "SetFMUState")) return 0;
        restore_from(p, &p->before_event);
    }
    p->status.event_is_pending = 1;
    return enter_event_mode(p);
}
