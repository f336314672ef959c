/* Finds out whether a margin has crossed zero within a step, and when. */
#include "solver.h"

#define NOISE 1e-9 /* A margin this small is one that has just been crossed. */

/* How far a margin may depart from a straight line within a step, as shares of its largest and smallest size. */
#define SAG_OF_LARGEST 0.1
#define SAG_OF_SMALLEST 0.25
/* The shares of a step at which that is tested. They are irrational, so that no period can hide between them. */
#define FIRST_PROBE 0.292893
#define SECOND_PROBE 0.763932

#define SHORTEST_RELATIVE_STEP (1e3 * DBL_EPSILON)
#define CROSSING_PRECISION (8 * DBL_EPSILON)
enum { MOST_ROOT_ITERATIONS = 200, BISECTION_PERIOD = 4 };

/* Where a margin's size says nothing, only short steps can find a brief condition. */
enum { CHECKS_IN_A_STEP = 16, CHECKS_BETWEEN_EVENTS = 128, MOST_CHECKS_IN_A_STEP = 20000 };

static int first_crossed(const Solver *solver, const double *margins) {
    for (int i = 0; i < solver->n_margins; i++)
        if (margins[i] < 0) return i;
    return -1;
}

static int has_margin_of_kind(const Solver *solver, MarginKind kind) {
    for (int i = 0; i < solver->n_margins; i++)
        if (solver->margin_kinds[i] == kind) return 1;
    return 0;
}

/* The longest step that may be taken at `time` without knowing how near the next event is. */
static double longest_sign_only_step(const Solver *solver, double time) {
    const SolverMemory *memory = &solver->memory;
    const double event_spacing = fmax(time - memory->last_crossing, memory->crossing_gap);
    const double spacing = fmin(event_spacing / CHECKS_BETWEEN_EVENTS, solver->length / CHECKS_IN_A_STEP);
    return fmax(spacing, fmax(solver->length / MOST_CHECKS_IN_A_STEP, SHORTEST_RELATIVE_STEP * fabs(time)));
}

/* The states' error says nothing of a condition such as sin(time) > 0.99, which could become true
 * and false again within a step. So each margin must be nearly straight, the more so the nearer to zero. */
static int margins_are_straight(Solver *solver, double h, double share) {
    const double *start = solver->start_margins;
    const double *end = solver->end_margins;
    double *inside = solver->trial_margins;
    for (int i = 0; i < solver->n_states; i++) {
        double rise = solver->next[i] - solver->states[i];
        double bend = (1 - share) * (h * solver->rate[i] - rise) + share * (rise - h * solver->next_rate[i]);
        solver->stage[i] = solver->states[i] + share * (rise + (1 - share) * bend);
    }
    problem_restore_guesses(solver->problem);
    if (!margins_at(solver, share * h, solver->stage, inside)) return 0;
    for (int i = 0; i < solver->n_margins; i++) {
        double sag = start[i] + share * (end[i] - start[i]) - inside[i];
        double largest = fmax(fmax(start[i], fabs(end[i])), fabs(inside[i]));
        double smallest = fmin(fmin(end[i], inside[i]), start[i] < NOISE ? INFINITY : start[i]);
        if (inside[i] < 0 && end[i] >= 0) return 0;
        if (largest < NOISE || solver->margin_kinds[i] != MARGIN_SMOOTH) continue;
        if (fabs(sag) > SAG_OF_LARGEST * largest || (end[i] >= 0 && sag > SAG_OF_SMALLEST * smallest + NOISE)) return 0;
    }
    return 1;
}

/* Probes the step twice, so that an inflection cannot hide either.
 * It leaves the algebraic loops at the step's end again. */
static int margins_are_resolved(Solver *solver, double h) {
    if (!has_margin_of_kind(solver, MARGIN_SMOOTH) && !has_margin_of_kind(solver, MARGIN_KINKED)) return 1;
    return margins_are_straight(solver, h, FIRST_PROBE) && margins_are_straight(solver, h, SECOND_PROBE) &&
           rates_at(solver, h, solver->next, solver->stage);
}

/* Shortens the step to just after the first crossing, by the Illinois method on real steps. */
static int locate_crossing(Solver *solver, double *h) {
    double *left = solver->start_margins;
    double *right = solver->end_margins;
    double *trial = solver->trial_margins;
    double low = 0;
    double high = *h;
    double weight = 1;
    const double precision = CROSSING_PRECISION * (fabs(solver->origin + solver->elapsed) + *h);
    for (int iteration = 0, last_side = 0; high - low > precision && iteration < MOST_ROOT_ITERATIONS; iteration++) {
        double share = 1;
        double middle;
        int side;
        int bisects = iteration % BISECTION_PERIOD == BISECTION_PERIOD - 1;
        for (int i = 0; i < solver->n_margins; i++) {
            if (right[i] >= 0) continue;
            share = fmin(share, weight * left[i] / (weight * left[i] - right[i]));
            if (solver->margin_kinds[i] == MARGIN_SIGN_ONLY) bisects = 1;
        }
        middle = low + (bisects ? 0.5 : share) * (high - low);
        middle = fmin(fmax(middle, low + precision / 2), high - precision / 2);
        if (!solver->attempt(solver, middle) || !margins_at(solver, middle, solver->next, trial)) return 0;
        side = first_crossed(solver, trial) >= 0 ? 1 : -1;
        memcpy(side > 0 ? right : left, trial, solver->n_margins * sizeof(double));
        if (side > 0) high = middle;
        else low = middle;
        if (side != last_side) weight = 1;
        else if (side > 0) weight /= 2;
        else weight *= 2;
        last_side = side;
    }
    *h = high;
    solver->crossed = first_crossed(solver, right);
    return solver->attempt(solver, high) && margins_at(solver, high, solver->next, right);
}
