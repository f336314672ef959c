/* The solver's memory, and the way through a communication step from event to event. */
#include "solver.h"

enum { N_STATE_VECTORS = 12, N_MARGIN_VECTORS = 3, CHATTER_EVENTS = 1000 };

/* A model chatters if CHATTER_EVENTS events take less than this share of the communication step. */
#define CHATTER_SPAN 1e-6
#define SHORTEST_STEP_AFTER_EVENT 1e-9 /* also a share of the communication step */
#define STEP_CUT_AFTER_CROSSING 10
#define TIGHTEST_TOLERANCE (100 * DBL_EPSILON)

static double *take_vector(double **next, size_t count) {
    *next += count;
    return *next - count;
}

INTERNAL int solver_allocate(Solver *solver, Problem *problem, int n_states, int n_margins) {
    double *next =
        calloc(N_STATE_VECTORS * (size_t)n_states + N_MARGIN_VECTORS * (size_t)n_margins + 1, sizeof(double));
    solver->storage = next;
    solver->margin_kinds = calloc(n_margins + 1, sizeof(MarginKind));
    if (!next || !solver->margin_kinds) return 0;
    solver->problem = problem;
    solver->n_states = n_states;
    solver->n_margins = n_margins;
    solver->integrate = integrate_adaptively;
    solver->attempt = attempt_adaptively;
    solver->nominals = take_vector(&next, n_states);
    solver->states = take_vector(&next, n_states);
    solver->rate = take_vector(&next, n_states);
    solver->next = take_vector(&next, n_states);
    solver->next_rate = take_vector(&next, n_states);
    solver->error = take_vector(&next, n_states);
    solver->stage = take_vector(&next, n_states);
    solver->stage_rates = take_vector(&next, 5 * (size_t)n_states);
    solver->start_margins = take_vector(&next, n_margins);
    solver->end_margins = take_vector(&next, n_margins);
    solver->trial_margins = take_vector(&next, n_margins);
    return 1;
}

INTERNAL void solver_free(Solver *solver) {
    matrix_free(&solver->step_matrix);
    free(solver->jacobian);
    free(solver->margin_kinds);
    free(solver->storage);
}

INTERNAL void solver_restart(Solver *solver, double time, double tolerance) {
    memset(&solver->memory, 0, sizeof solver->memory);
    solver->memory.tolerance = fmax(tolerance, TIGHTEST_TOLERANCE);
    solver->memory.last_crossing = time;
    solver->time = time;
    solver->has_rates = 0;
}

static void note_crossing(Solver *solver) {
    SolverMemory *memory = &solver->memory;
    memory->crossing_gap = solver->time - memory->last_crossing;
    memory->last_crossing = solver->time;
    memory->step_size /= STEP_CUT_AFTER_CROSSING;
}

static int fail_for_chatter(Solver *solver) {
    return give_up(solver, 0,
                   "%s: this condition switches without end at t = %.17g. Give it a hysteresis, or make the "
                   "change smooth.",
                   solver->crossed < 0 ? "sample()" : problem_margin_place(solver->problem, solver->crossed),
                   solver->time);
}

INTERNAL int solver_advance(Solver *solver, double time, double length, double slack) {
    Problem *problem = solver->problem;
    const double end = time + length;
    double watched_from = time;
    solver->time = time;
    solver->length = length;
    solver->slack = slack;
    solver->steps = 0;
    for (long events = 1;; events++) {
        const double next = problem_next_event_time(problem);
        if (!solver->integrate(solver, next < end - slack ? next : end)) return 0;
        if (solver->time >= end || problem_has_ended(problem)) return 1;
        solver->has_rates = 0;
        if (!problem_handle_event(problem)) return 0;
        if (problem_has_ended(problem)) return 1;
        if (solver->crossed >= 0) note_crossing(solver);
        solver->memory.step_size = fmax(solver->memory.step_size, SHORTEST_STEP_AFTER_EVENT * length);
        if (events % CHATTER_EVENTS) continue;
        if (solver->time - watched_from < CHATTER_SPAN * length) return fail_for_chatter(solver);
        watched_from = solver->time;
    }
}
