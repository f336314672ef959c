/* Finds out whether a margin has crossed zero within a step, and when. */
#include "solver.h"

#define NOISE 1e-9 /* a margin this small is one that has just been crossed */

/* Where a margin's size says nothing, only short steps can find a brief condition. */
enum { LOOKS_IN_A_STEP = 16, LOOKS_BETWEEN_EVENTS = 128, MOST_LOOKS_IN_A_STEP = 20000 };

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
static double longest_blind_step(const Solver *solver, double time) {
    const SolverMemory *memory = &solver->memory;
    const double quiet = fmax(time - memory->last_crossing, memory->crossing_gap);
    const double spacing = fmin(quiet / LOOKS_BETWEEN_EVENTS, solver->length / LOOKS_IN_A_STEP);
    return fmax(spacing, fmax(solver->length / MOST_LOOKS_IN_A_STEP, 1e3 * DBL_EPSILON * fabs(time)));
}

/* The states' error says nothing of a condition such as sin(time) > 0.99, which could become true
 * and false again within a step. So each margin must be nearly straight, the more so the nearer to zero. */
static int margins_are_straight(Solver *solver, double h, double share) {
    const double *start = solver->start_margins, *end = solver->end_margins;
    double *inside = solver->trial_margins;
    for (int i = 0; i < solver->n_states; i++) {
        double rise = solver->next[i] - solver->x[i];
        double bend = (1 - share) * (h * solver->rate[i] - rise) + share * (rise - h * solver->next_rate[i]);
        solver->stage[i] = solver->x[i] + share * (rise + (1 - share) * bend);
    }
    problem_restore_guesses(solver->problem);
    if (!margins_at(solver, share * h, solver->stage, inside)) return 0;
    for (int i = 0; i < solver->n_margins; i++) {
        double sag = start[i] + share * (end[i] - start[i]) - inside[i];
        double largest = fmax(fmax(start[i], fabs(end[i])), fabs(inside[i]));
        double smallest = fmin(fmin(end[i], inside[i]), start[i] < NOISE ? INFINITY : start[i]);
        if (inside[i] < 0 && end[i] >= 0) return 0;
        if (largest < NOISE || solver->margin_kinds[i] != MARGIN_SMOOTH) continue;
        if (fabs(sag) > 0.1 * largest || (end[i] >= 0 && sag > 0.25 * smallest + NOISE)) return 0;
    }
    return 1;
}

/* At two irrational shares of the step, so that neither a period nor an inflection hides between them.
 * Leaves the algebraic loops at the step's end again. */
static int margins_are_resolved(Solver *solver, double h) {
    if (!has_margin_of_kind(solver, MARGIN_SMOOTH) && !has_margin_of_kind(solver, MARGIN_KINKED)) return 1;
    return margins_are_straight(solver, h, 0.292893) && margins_are_straight(solver, h, 0.763932) &&
           rates_at(solver, h, solver->next, solver->stage);
}

/* Shortens the step to just after the first crossing, by the Illinois method on real steps. */
static int locate_crossing(Solver *solver, double *h) {
    double *left = solver->start_margins, *right = solver->end_margins, *trial = solver->trial_margins;
    double low = 0, high = *h, weight = 1;
    const double precision = 8 * DBL_EPSILON * (fabs(solver->origin + solver->elapsed) + *h);
    for (int turn = 0, last_side = 0; high - low > precision && turn < 200; turn++) {
        double share = 1, middle;
        int side, bisects = turn % 4 == 3;
        for (int i = 0; i < solver->n_margins; i++) {
            if (right[i] >= 0) continue;
            share = fmin(share, weight * left[i] / (weight * left[i] - right[i]));
            bisects |= solver->margin_kinds[i] == MARGIN_SIGN_ONLY;
        }
        middle = low + (bisects ? 0.5 : share) * (high - low);
        middle = fmin(fmax(middle, low + precision / 2), high - precision / 2);
        if (!solver->attempt(solver, middle) || !margins_at(solver, middle, solver->next, trial)) return 0;
        side = first_crossed(solver, trial) >= 0 ? 1 : -1;
        memcpy(side > 0 ? right : left, trial, solver->n_margins * sizeof(double));
        if (side > 0) high = middle;
        else low = middle;
        weight = side != last_side ? 1 : side > 0 ? weight / 2 : weight * 2;
        last_side = side;
    }
    *h = high;
    solver->crossed = first_crossed(solver, right);
    return solver->attempt(solver, high) && margins_at(solver, high, solver->next, right);
}
