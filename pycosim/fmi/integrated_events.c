/* The events of a Model Exchange FMU. Only integrated.c includes this.
 *
 * A sampled model has to see the inputs of its own instant, which are set after its outputs have been read.
 * So an event at a communication point is pending until its results are needed, and where the FMU can
 * save its state, it is taken back when an input then changes. */

typedef struct {
    int again, ends, nominals_changed, states_changed, has_next;
    double next;
} EventInfo; /* FMI 2's */

static int update_discrete_states(Problem *problem, EventInfo *info) {
    const Setup *fmu = &problem->fmu;
    bool flags[5] = {false};
    int answer;
    *info = (EventInfo){0};
    if (fmu->fmi == 2)
        return succeeded(problem, ((int (*)(void *, EventInfo *))fmu->update_discrete_states)(fmu->instance, info), "NewDiscreteStates");
    answer = ((int (*)(void *, bool *, bool *, bool *, bool *, bool *, double *))fmu->update_discrete_states)(
        fmu->instance, flags, flags + 1, flags + 2, flags + 3, flags + 4, &info->next);
    *info = (EventInfo){flags[0], flags[1], flags[2], flags[3], flags[4], info->next};
    return succeeded(problem, answer, "UpdateDiscreteStates");
}

static int enter_event_mode(Problem *problem) {
    const Setup *fmu = &problem->fmu;
    Status *status = &problem->status;
    if (status->is_in_event_mode) return 1;
    status->is_in_event_mode = 1;
    /* Rounding may have left the time just short of the event's. */
    if (status->time_event_is_pending && status->next_event > status->time &&
        !succeeded(problem, fmu->set_time(fmu->instance, status->next_event), "SetTime"))
        return 0;
    return succeeded(problem, fmu->enter_event_mode(fmu->instance), "EnterEventMode");
}

/* An event may change the nominals, and decides on which side of zero each indicator belongs. */
static int read_after_event(Problem *problem) {
    Solver *solver = solver_of(problem);
    double *indicators = solver->trial_margins;
    if (!read_vector(problem, problem->fmu.get_nominals, "GetNominalsOfContinuousStates", solver->nominals, solver->n_states) ||
        !read_indicators(problem, indicators))
        return refuse_point(problem);
    for (int i = 0; i < solver->n_states; i++)
        solver->nominals[i] = fabs(solver->nominals[i]) > 0 ? fabs(solver->nominals[i]) : 1;
    for (int i = 0; i < solver->n_margins; i++) {
        problem->was_positive[i] = indicators[i] > 0;
        solver->margin_kinds[i] = fabs(indicators[i]) == 1 ? MARGIN_SIGN_ONLY : MARGIN_SMOOTH;
    }
    return 1;
}

static int handle_event(Problem *problem) {
    Status *status = &problem->status;
    EventInfo info = {.again = 1};
    if (!enter_event_mode(problem)) return 0;
    for (int pass = 0; info.again && !info.ends; pass++) {
        if (pass == MOST_EVENT_PASSES) return problem_fail(problem, "Its event iteration does not settle.", 0);
        if (!update_discrete_states(problem, &info)) return 0;
    }
    status->event_is_pending = 0;
    status->time_event_is_pending = 0;
    problem->solving.has_history = 0;
    status->has_ended = info.ends;
    status->next_event = info.has_next && info.next > status->time ? info.next : INFINITY;
    if (info.ends) return 1;
    status->is_in_event_mode = 0;
    return succeeded(problem, problem->fmu.enter_continuous_mode(problem->fmu.instance), "EnterContinuousTimeMode") && read_after_event(problem);
}

static int problem_handle_event(Problem *problem) {
    problem->status.time = solver_of(problem)->time;
    return handle_event(problem);
}

static void save_to(Problem *problem, Saved *saved) {
    saved->status = problem->status;
    saved->memory = solver_of(problem)->memory;
    memcpy(saved->was_positive, problem->was_positive, problem->fmu.n_indicators);
}

static void restore_from(Problem *problem, const Saved *saved) {
    problem->status = saved->status;
    solver_of(problem)->memory = saved->memory;
    memcpy(problem->was_positive, saved->was_positive, problem->fmu.n_indicators);
    problem->is_tentative = 0;
    problem->solving.has_history = 0;
}

static int handle_pending_event(Problem *problem, int tentatively) {
    if (!problem->status.event_is_pending || problem->status.has_ended) return 1;
    if (tentatively && problem->fmu.get_state) {
        if (!succeeded(problem, problem->fmu.get_state(problem->fmu.instance, &problem->state_before_event), "GetFMUState")) return 0;
        save_to(problem, &problem->before_event);
        problem->is_tentative = 1;
    }
    return handle_event(problem);
}

static int undo_tentative_event(Problem *problem) {
    if (!problem->is_tentative) return 1;
    if (!succeeded(problem, problem->fmu.set_state(problem->fmu.instance, problem->state_before_event), "SetFMUState")) return 0;
    restore_from(problem, &problem->before_event);
    return 1;
}

/* A jump in any input is an event. */
static int prepare_change(Problem *problem) {
    if (!problem->status.is_running) return 1;
    if (!undo_tentative_event(problem)) return 0;
    problem->status.event_is_pending = 1;
    return enter_event_mode(problem);
}
