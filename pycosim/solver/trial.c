/* What every method does with a trial step: evaluate it, accept it, or give up. */
#include <stdarg.h>

#include "solver.h"

enum { LONGEST_FAILURE_MESSAGE = 1024 };

static void move_by(const Solver *solver, double offset, const double *states) {
    problem_move_to(solver->problem, solver->origin + (solver->elapsed + offset), states);
}

static int rates_at(const Solver *solver, double offset, const double *states, double *rates) {
    move_by(solver, offset, states);
    return problem_rates(solver->problem, rates);
}

static int margins_at(const Solver *solver, double offset, const double *states, double *margins) {
    move_by(solver, offset, states);
    return problem_margins(solver->problem, margins);
}

static int give_up(Solver *solver, int evaluation_failed, const char *format, ...) {
    char message[LONGEST_FAILURE_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return problem_fail(solver->problem, message, evaluation_failed);
}

static int fail_to_advance(Solver *solver, int state) {
    const double time = solver->origin + solver->elapsed;
    move_by(solver, 0, solver->states);
    if (!solver->n_states) return give_up(solver, 1, "The solver cannot go on at t = %.17g.", time);
    return give_up(solver, 1,
                   "The solver cannot go on at t = %.17g, where %s = %g and its derivative is %g. The solution "
                   "may grow without bound, or meet a root or logarithm of a negative number.",
                   time, problem_state_name(solver->problem, state), solver->states[state], solver->rate[state]);
}

/* Reads the states, rates and margins where the problem stands. */
static int begin_integration(Solver *solver) {
    Problem *problem = solver->problem;
    const int has_rates = solver->has_rates && solver->rates_time == solver->time;
    solver->origin = solver->time;
    solver->elapsed = 0;
    solver->crossed = -1;
    solver->has_rates = 0;
    solver->has_jacobian = 0;
    problem_read_states(problem, solver->states);
    if (!has_rates && !problem_rates(problem, solver->rate)) return fail_to_advance(solver, 0);
    for (int i = 0; i < solver->n_states; i++)
        if (!isfinite(solver->rate[i])) return fail_to_advance(solver, i);
    if (solver->n_margins && !problem_margins(problem, solver->start_margins)) return fail_to_advance(solver, 0);
    problem_keep_guesses(problem);
    return 1;
}

static void swap(double **a, double **b) {
    double *held = *a;
    *a = *b;
    *b = held;
}

/* Makes the end of the trial step of `h` the new start. */
static StepOutcome accept_step(Solver *solver, double h, double end) {
    const double left = (end - solver->origin) - solver->elapsed;
    const int is_at_end = h >= left || (solver->crossed >= 0 && left - h <= solver->slack);
    const int stops = is_at_end || solver->crossed >= 0;
    solver->rates_time = solver->origin + (solver->elapsed + h);
    solver->elapsed = is_at_end ? end - solver->origin : solver->elapsed + h;
    solver->time = is_at_end ? end : solver->origin + solver->elapsed;
    solver->has_jacobian = 0;
    swap(&solver->states, &solver->next);
    swap(&solver->rate, &solver->next_rate);
    swap(&solver->start_margins, &solver->end_margins);
    problem_keep_guesses(solver->problem);
    if (stops || solver->completes_every_step) {
        StepOutcome outcome;
        problem_move_to(solver->problem, solver->time, solver->states);
        outcome = problem_complete_step(solver->problem, stops);
        if (outcome != STEP_DONE) return outcome;
    }
    return stops ? STEP_STOPS_FOR_EVENT : STEP_DONE;
}
