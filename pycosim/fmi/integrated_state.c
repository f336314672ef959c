/* What the solver adds to the saved state of a Model Exchange FMU. Only integrated.c includes this. */

/* Both leave the FMU in continuous-time mode, because FMI does not say whether a saved state holds the mode. */
EXPORT int integrated_save(Problem *problem) {
    if (!handle_pending_event(problem, 0)) return answer_of(problem, 0);
    problem->is_tentative = 0;
    save_to(problem, &problem->saved);
    return FMI_OK;
}

EXPORT int integrated_restore(Problem *problem) {
    if (!handle_pending_event(problem, 0)) return answer_of(problem, 0);
    restore_from(problem, &problem->saved);
    return FMI_OK;
}

/* An FMU that can take an event back is saved before the pending one, so that inputs may still change. */
EXPORT int integrated_prepare_getting(Problem *problem) {
    problem->solving.has_history = 0; /* CVODE's own memory cannot be saved, so it starts anew here in either case */
    if (problem->fmu.get_state) return answer_of(problem, undo_tentative_event(problem));
    return answer_of(problem, handle_pending_event(problem, 0));
}

EXPORT int integrated_prepare_setting(Problem *problem) {
    const int has_failed = problem->is_dead || *problem->message;
    problem->is_dead = 0;
    problem->has_moved_badly = 0;
    *problem->message = 0;
    if (has_failed || problem->fmu.get_state) return FMI_OK;
    return answer_of(problem, handle_pending_event(problem, 0));
}

/* The state is a list of doubles, so that it does not depend on the layout of any structure. */
typedef struct {
    double *numbers; /* NULL to count them only */
    int count, is_restoring;
} StateList;

static double exchanged(StateList *list, double value) {
    const int at = list->count++;
    if (!list->numbers) return value;
    if (!list->is_restoring) list->numbers[at] = value;
    return list->numbers[at];
}

static int exchange_state(Problem *problem, StateList list) {
    Status *status = &problem->status;
    Solver *solver = solver_of(problem);
    SolverMemory *memory = &solver->memory;
    double *const reals[] = {&status->time,      &status->next_event,    &solver->time,         &memory->tolerance,
                             &memory->step_size, &memory->last_crossing, &memory->crossing_gap};
    int *const integers[] = {&status->is_running,       &status->is_in_event_mode,      &status->has_ended,
                             &status->event_is_pending, &status->time_event_is_pending, &memory->stiff,
                             &memory->switch_votes,     &memory->calm_steps};
    for (size_t i = 0; i < sizeof reals / sizeof *reals; i++) *reals[i] = exchanged(&list, *reals[i]);
    for (size_t i = 0; i < sizeof integers / sizeof *integers; i++) *integers[i] = (int)exchanged(&list, *integers[i]);
    for (int i = 0; i < solver->n_states; i++) solver->nominals[i] = exchanged(&list, solver->nominals[i]);
    for (int i = 0; i < solver->n_margins; i++) {
        problem->was_positive[i] = (char)exchanged(&list, problem->was_positive[i]);
        solver->margin_kinds[i] = (MarginKind)exchanged(&list, solver->margin_kinds[i]);
    }
    return list.count;
}

EXPORT int integrated_state_size(Problem *problem) { return exchange_state(problem, (StateList){0}); }

EXPORT void integrated_get_state(Problem *problem, double *numbers) {
    exchange_state(problem, (StateList){.numbers = numbers});
}

EXPORT void integrated_set_state(Problem *problem, double *numbers) {
    exchange_state(problem, (StateList){.numbers = numbers, .is_restoring = 1});
    problem->is_tentative = 0;
    problem->solving.has_history = 0;
    problem->ramp.count = 0;
}
