/* The Jacobian by differences, for problems that have no exact one. */
#include "solver.h"

#define NOMINAL_FLOOR 1e-5         /* A state near zero is perturbed as if it were this share of its nominal. */
#define TIME_DIFFERENCE_SHARE 1e-4 /* of the step */
#define SHORTEST_TIME_DIFFERENCE (64 * DBL_EPSILON) /* relative to the time */

static int finite_rates_at(const Solver *solver, double offset, const double *states, double *rates) {
    problem_restore_guesses(solver->problem);
    if (!rates_at(solver, offset, states, rates)) return 0;
    for (int i = 0; i < solver->n_states; i++)
        if (!isfinite(rates[i])) return 0;
    return 1;
}

static double perturbation(const Solver *solver, int state) {
    return DIFFERENCE_STEP * (fabs(solver->states[state]) + NOMINAL_FLOOR * solver->nominals[state]);
}

/* The rates with the states of one colour moved to one side. If the model is not defined there,
 * this gives the rates at the start and returns 0. */
static int rates_beside(Solver *solver, int colour, int side, double *rates) {
    for (int j = 0; j < solver->n_states; j++)
        solver->stage[j] =
            solver->states[j] + (solver->pattern.colours[j] == colour ? side * perturbation(solver, j) : 0);
    if (finite_rates_at(solver, 0, solver->stage, rates)) return 1;
    memcpy(rates, solver->rate, solver->n_states * sizeof(double));
    return 0;
}

/* This looks forward only, because the past may lie before an event. */
static void time_derivative(Solver *solver, double h, double *slopes) {
    const int n = solver->n_states;
    const double now = solver->origin + solver->elapsed;
    const double delta = (now + fmax(TIME_DIFFERENCE_SHARE * h, SHORTEST_TIME_DIFFERENCE * fabs(now))) - now;
    double *near = solver->stage_rates;
    double *far = near + n;
    const int is_defined =
        finite_rates_at(solver, delta, solver->states, near) && finite_rates_at(solver, 2 * delta, solver->states, far);
    for (int i = 0; i < n; i++)
        slopes[i] = is_defined ? (4 * (near[i] - solver->rate[i]) - (far[i] - solver->rate[i])) / (2 * delta) : 0;
}

INTERNAL int difference_jacobian(Solver *solver, double h) {
    const Pattern *pattern = &solver->pattern;
    const int n = solver->n_states;
    double *above = solver->stage_rates;
    double *below = above + n;
    for (int colour = 0; colour < pattern->n_colours; colour++) {
        int sides = 0; /* on which the model is defined */
        if (rates_beside(solver, colour, 1, above)) sides++;
        if (rates_beside(solver, colour, -1, below)) sides++;
        for (int j = 0; j < n; j++) {
            if (pattern->colours[j] != colour) continue;
            for (int at = pattern->column_starts[j]; at < pattern->column_starts[j + 1]; at++) {
                const int row = pattern->rows[at];
                solver->jacobian[at] = sides ? (above[row] - below[row]) / (sides * perturbation(solver, j)) : 0;
            }
        }
    }
    time_derivative(solver, h, solver->jacobian + pattern->column_starts[n]);
    problem_restore_guesses(solver->problem);
    return 1;
}
