/* Euler's method and the classical Runge-Kutta method, with one step to the end or to an event.
 * Only the master includes this. */
#include "solver.h"

static int attempt_euler(Solver *solver, double h) {
    for (int i = 0; i < solver->n_states; i++)
        solver->next[i] = solver->states[i] + h * solver->rate[i];
    return 1;
}

static int rates_ahead(Solver *solver, double offset, const double *slopes, double *rates) {
    for (int i = 0; i < solver->n_states; i++)
        solver->stage[i] = solver->states[i] + offset * slopes[i];
    return rates_at(solver, offset, solver->stage, rates);
}

static int attempt_rk4(Solver *solver, double h) {
    const int n = solver->n_states;
    double *second = solver->stage_rates;
    double *third = second + n;
    double *fourth = third + n;
    if (!rates_ahead(solver, h / 2, solver->rate, second) || !rates_ahead(solver, h / 2, second, third) ||
        !rates_ahead(solver, h, third, fourth))
        return 0;
    for (int i = 0; i < n; i++)
        solver->next[i] = solver->states[i] + h * ((solver->rate[i] + 2 * second[i] + 2 * third[i] + fourth[i]) / 6);
    return 1;
}

static int attempt_whole_step(Solver *solver, double h) {
    if (!solver->attempt(solver, h)) return 0;
    for (int i = 0; i < solver->n_states; i++)
        if (!isfinite(solver->next[i])) return 0;
    return !solver->n_margins || margins_at(solver, h, solver->next, solver->end_margins);
}

static int integrate_in_one_step(Solver *solver, double end) {
    double h = end - solver->time;
    if (!begin_integration(solver)) return 0;
    if (!attempt_whole_step(solver, h) ||
        (first_crossed(solver, solver->end_margins) >= 0 && !locate_crossing(solver, &h)))
        return give_up(solver, 1,
                       "Its states are no longer finite, or have left the model's range. Use a "
                       "shorter step, or solver = \"adaptive\".");
    return accept_step(solver, h, end) != STEP_FAILED;
}
