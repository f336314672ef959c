/* Chooses the size of each step by its error, and the method by the model's stiffness. */
#include "solver.h"

enum { MOST_STEPS = 20000000 };
#define UNRESOLVED_ERROR 8 /* makes the next trial about half as long */

/* These are shares of the communication step. */
#define FIRST_STEP 1e-6
#define SHORTEST_STEP 1e-30
#define SHORTEST_RESOLVING_STEP 1e-7 /* a shorter step is not rejected for the sake of the margins */

/* Step size control. The errors are shares of the tolerance. */
#define SAFETY_FACTOR 0.85
#define LARGEST_GROWTH 5
#define SMALLEST_GROWTH 0.1
#define NEGLIGIBLE_ERROR 1e-4
#define HOPELESS_ERROR 1e4
#define NEAR_LIMIT_ERROR 0.5
#define LAST_STEP_STRETCH 1.05 /* a step may grow by this factor to reach the end */

/* Stiffness detection, by the step times the largest eigenvalue. */
#define STIFF_ABOVE 2
#define NONSTIFF_BELOW 1
enum { VOTES_TO_SWITCH = 15, STATES_PER_EXTRA_VOTE = 4, CALM_STEPS_TO_FORGET = 6 };

static int attempt_adaptively(Solver *solver, double h) {
    problem_restore_guesses(solver->problem);
    return solver->memory.stiff ? rodas(solver, h) : dormand_prince(solver, h);
}

/* The largest error, as a share of what is allowed; infinite if the step gave no numbers. */
static double error_share(const Solver *solver, int *worst) {
    double largest = 0;
    for (int i = 0; i < solver->n_states; i++) {
        double before = fabs(solver->states[i]);
        double after = fabs(solver->next[i]);
        double share =
            fabs(solver->error[i]) / ((before > after ? before : after) + ABSOLUTE_SHARE * solver->nominals[i]);
        if (share <= largest && isfinite(solver->next_rate[i])) continue;
        *worst = i;
        if (!isfinite(share + solver->next[i] + solver->next_rate[i])) return INFINITY;
        largest = share;
    }
    return largest / solver->memory.tolerance;
}

static double error_of_trial(Solver *solver, double h, int *worst) {
    double error = attempt_adaptively(solver, h) ? error_share(solver, worst) : INFINITY;
    if (error > 1 || !solver->n_margins) return error;
    if (!margins_at(solver, h, solver->next, solver->end_margins)) return INFINITY;
    if (h <= SHORTEST_RESOLVING_STEP * solver->length) return error; /* A jump with no event has to be passed. */
    error = fmax(error, problem_step_error(solver->problem, h));
    return error <= 1 && !margins_are_resolved(solver, h) ? UNRESOLVED_ERROR : error;
}

static int allocate_for_stiff_method(Solver *solver) {
    const size_t count = (size_t)solver->pattern.column_starts[solver->n_states] + solver->n_states + 1;
    if (solver->jacobian) return 1;
    matrix_free(&solver->step_matrix);
    if (matrix_allocate(&solver->step_matrix, solver->n_states)) solver->jacobian = malloc(count * sizeof(double));
    return solver->jacobian || give_up(solver, 0, "Out of memory.");
}

static void forget_votes(SolverMemory *memory) {
    memory->switch_votes = 0;
    memory->calm_steps = 0;
}

static void switch_method(SolverMemory *memory) {
    memory->stiff = !memory->stiff;
    forget_votes(memory);
}

/* Switches when the step has been at the explicit method's stability limit, or well inside it, for a while. */
static void vote_on_method(Solver *solver) {
    SolverMemory *memory = &solver->memory;
    if (memory->stiff ? solver->stiffness < NONSTIFF_BELOW : solver->stiffness > STIFF_ABOVE) {
        memory->calm_steps = 0;
        if (++memory->switch_votes >= VOTES_TO_SWITCH + solver->n_states / STATES_PER_EXTRA_VOTE) switch_method(memory);
    } else if (memory->switch_votes && (memory->stiff || ++memory->calm_steps >= CALM_STEPS_TO_FORGET)) {
        forget_votes(memory);
    }
}

static double growth(double error) {
    /* This is the usual case at short communication steps, and needs no roots. */
    if (error < NEGLIGIBLE_ERROR) return LARGEST_GROWTH;
    if (!(error < HOPELESS_ERROR)) return SMALLEST_GROWTH;
    return fmax(SMALLEST_GROWTH, fmin(LARGEST_GROWTH, SAFETY_FACTOR / sqrt(sqrt(error))));
}

/* Prepares another trial after one that failed. The stiff method is the last resort. */
static int prepare_retry(Solver *solver, double step_size) {
    SolverMemory *memory = &solver->memory;
    memory->step_size = step_size;
    if (step_size > 4 * DBL_EPSILON * solver->elapsed && step_size > SHORTEST_STEP * solver->length) return 1;
    if (memory->stiff || !solver->n_states) return 0;
    memory->step_size = FIRST_STEP * solver->length;
    switch_method(memory);
    return 1;
}

static int integrate_adaptively(Solver *solver, double end) {
    SolverMemory *memory = &solver->memory;
    const int has_sign_only_margins = has_margin_of_kind(solver, MARGIN_SIGN_ONLY);
    StepOutcome outcome = STEP_DONE;
    int worst = 0;
    if (!begin_integration(solver)) return 0;
    if (memory->step_size == 0) memory->step_size = FIRST_STEP * solver->length;
    while (outcome == STEP_DONE) {
        const double left = (end - solver->origin) - solver->elapsed;
        double h, error, proposal;
        if (has_sign_only_margins)
            memory->step_size = fmin(memory->step_size, longest_sign_only_step(solver, solver->time));
        h = left <= LAST_STEP_STRETCH * memory->step_size ? left : fmin(memory->step_size, left / 2);
        if (++solver->steps > MOST_STEPS)
            return give_up(solver, 0,
                           "The solver took %d steps and is only at t = %.17g. The model may chatter; if it is "
                           "just fast, use a shorter communication step.",
                           MOST_STEPS, solver->time);
        if (memory->stiff && !allocate_for_stiff_method(solver)) return 0;
        error = error_of_trial(solver, h, &worst);
        proposal = h * growth(error);
        if (error > 1) {
            if (!prepare_retry(solver, proposal)) return fail_to_advance(solver, worst);
            continue;
        }
        if (solver->n_margins) {
            if (first_crossed(solver, solver->end_margins) >= 0 && !locate_crossing(solver, &h))
                return fail_to_advance(solver, worst);
            proposal = fmin(proposal, 2 * memory->step_size);
        }
        /* A step that was cut short by the end says little about the size that would do. */
        if (proposal > memory->step_size || error > NEAR_LIMIT_ERROR) memory->step_size = proposal;
        outcome = accept_step(solver, h, end);
        vote_on_method(solver);
    }
    solver->has_rates = solver->may_reuse_rates;
    return outcome != STEP_FAILED;
}
