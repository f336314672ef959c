/* SUNDIALS' CVODE as a method. Only the master includes this; fmi/cvode.py makes CVODE's memory
 * and hands over its functions. */
#include "solver.h"

enum { CV_ONE_STEP = 2, CV_TSTOP_RETURN = 1, CV_ROOT_RETURN = 2, CV_TRY_SHORTER_STEP = 1 };
enum { MOST_CVODE_STEPS = MOST_STEPS / 10 };
#define SMALLEST_MARGIN 1e-100
#define SHORTEST_CVODE_SPAN 1e-13 /* relative to the time; CVODE cannot start on a shorter one */

typedef struct {
    void *memory, *states, *absolute_tolerances;
    double *(*values_of)(void *vector);
    int (*reinit)(void *memory, double time, void *states);
    int (*set_tolerances)(void *memory, double relative, void *absolute);
    int (*set_stop_time)(void *memory, double time);
    int (*set_max_step)(void *memory, double step);
    int (*step)(void *memory, double end, void *states, double *reached, int task);
} CvodeFunctions;

typedef struct {
    Solver solver; /* first, so that a pointer to it is one to the whole */
    CvodeFunctions cvode;
    int has_history; /* to be cleared by whatever makes the rates jump */
} CvodeSolver;

static int cvode_rates(double time, void *states, void *rates, void *user) {
    CvodeSolver *self = user;
    double *values = self->cvode.values_of(rates);
    values[0] = 0; /* CVODE needs one state, even where the model has none */
    problem_move_to(self->solver.problem, time, self->cvode.values_of(states));
    if (!problem_rates(self->solver.problem, values)) return CV_TRY_SHORTER_STEP;
    for (int i = 0; i < self->solver.n_states; i++)
        if (!isfinite(values[i])) return CV_TRY_SHORTER_STEP;
    return 0;
}

static int cvode_margins(double time, void *states, double *margins, void *user) {
    CvodeSolver *self = user;
    problem_move_to(self->solver.problem, time, self->cvode.values_of(states));
    if (!problem_margins(self->solver.problem, margins)) return -1;
    /* CVODE would stop at an exact zero, and lose a sign that underflows in a product. */
    for (int i = 0; i < self->solver.n_margins; i++)
        if (fabs(margins[i]) < SMALLEST_MARGIN) margins[i] = margins[i] < 0 ? -SMALLEST_MARGIN : SMALLEST_MARGIN;
    return 0;
}

static void restart_cvode(CvodeSolver *self) {
    const Solver *solver = &self->solver;
    const CvodeFunctions *cvode = &self->cvode;
    double *tolerances = cvode->values_of(cvode->absolute_tolerances);
    tolerances[0] = 1;
    for (int i = 0; i < solver->n_states; i++)
        tolerances[i] = solver->memory.tolerance * ABSOLUTE_SHARE * solver->nominals[i];
    cvode->reinit(cvode->memory, solver->time, cvode->states);
    cvode->set_tolerances(cvode->memory, solver->memory.tolerance, cvode->absolute_tolerances);
    self->has_history = 1;
}

static int integrate_by_cvode(Solver *solver, double end) {
    CvodeSolver *self = (CvodeSolver *)solver;
    const CvodeFunctions *cvode = &self->cvode;
    double *states = cvode->values_of(cvode->states);
    StepOutcome outcome = STEP_DONE;
    solver->crossed = -1;
    if (!self->has_history) {
        problem_read_states(solver->problem, states);
        restart_cvode(self);
    }
    while (outcome == STEP_DONE) {
        int flag = CV_TSTOP_RETURN;
        if (end - solver->time < SHORTEST_CVODE_SPAN * fabs(end)) {
            self->has_history = 0;
        } else {
            /* CVODE looks at the margins only at the ends of its steps. */
            if (solver->n_margins) cvode->set_max_step(cvode->memory, longest_sign_only_step(solver, solver->time));
            cvode->set_stop_time(cvode->memory, end);
            flag = cvode->step(cvode->memory, end, cvode->states, &solver->time, CV_ONE_STEP);
        }
        if (flag < 0 || ++solver->steps > MOST_CVODE_STEPS)
            return give_up(solver, 1, "CVODE cannot go on at t = %.17g.", solver->time);
        if (flag == CV_TSTOP_RETURN || (flag == CV_ROOT_RETURN && end - solver->time <= solver->slack))
            solver->time = end;
        problem_move_to(solver->problem, solver->time, states);
        if (flag == CV_ROOT_RETURN) {
            self->has_history = 0;
            if (problem_margins(solver->problem, solver->end_margins))
                solver->crossed = first_crossed(solver, solver->end_margins);
        }
        outcome = problem_complete_step(solver->problem, flag != 0);
        if (outcome == STEP_DONE && (flag != 0 || solver->time >= end)) outcome = STEP_STOPS_FOR_EVENT;
    }
    return outcome != STEP_FAILED;
}
