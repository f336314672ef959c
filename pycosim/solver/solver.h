/* The solver: integrates a model over one communication step, and locates its events.
 *
 * It knows a model only through the problem_ functions below. Whoever includes solver.c defines
 * them: our FMUs in export/runtime/step.c, and the master in fmi/integrated.c.
 * Functions that return int give 0 on failure. */
#ifndef PYCOSIM_SOLVER_H
#define PYCOSIM_SOLVER_H

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "linkage.h"

/* Instants that differ by less than this share are the same. modelica/lowering/events.py has the same figure. */
#define TIME_SLACK 1e-12
#define DEFAULT_TOLERANCE 1e-8
/* The absolute tolerance is this share of the relative tolerance times the state's nominal. */
#define ABSOLUTE_SHARE 1e-3
/* The relative size of a central difference's step, near the cube root of the machine's precision. */
#define DIFFERENCE_STEP 6e-6

typedef struct Problem Problem;
typedef struct Solver Solver;

/* A margin is an event indicator that is negative once its event is due. Its kind says how much
 * its size tells of the distance to that event. */
typedef enum { MARGIN_SMOOTH, MARGIN_KINKED, MARGIN_SIGN_ONLY } MarginKind;

typedef enum { STEP_FAILED, STEP_DONE, STEP_STOPS_FOR_EVENT } StepOutcome;

/* The Jacobian's nonzeros by columns; columns of one colour share no row. */
typedef struct {
    int n_colours;
    const int *colours, *column_starts, *rows;
} Pattern;

/* An LU factorisation that keeps each row's extent, so that banded matrices are cheap. */
typedef struct {
    int size;
    double *entries;
    int *pivot;
    int *first, *last; /* the columns of each row's first and last nonzero */
} Matrix;

/* What one communication step hands on to the next. It belongs in a saved state. */
typedef struct {
    double tolerance, step_size;
    double last_crossing, crossing_gap; /* the time of the last state event, and from the one before */
    int stiff, switch_votes, calm_steps;
} SolverMemory;

/* Owns the work arrays of one problem. Between calls, the problem stands at `time` and holds the states itself;
 * only `memory`, and the rates if `has_rates` is set, carry over to the next call. */
struct Solver {
    /* The problem fills these in. */
    Problem *problem;
    int n_states, n_margins;
    double *nominals;
    MarginKind *margin_kinds;
    Pattern pattern;
    int completes_every_step; /* otherwise problem_complete_step is called only where the solver stops */
    int may_reuse_rates;      /* evaluating again at a step's end would give the same bits */
    int has_rates;            /* to be cleared by whatever changes the rates between steps */

    /* A method integrates to `end`, or to just after the first event. The default is adaptive. */
    int (*integrate)(Solver *, double end);
    int (*attempt)(Solver *, double h); /* one trial step, into `next` */

    SolverMemory memory;
    double time;          /* where the problem stands between calls */
    double length, slack; /* of the communication step; instants within `slack` of its end count as the end */
    int crossed;          /* the margin that stopped the last integration, or -1 */
    long steps;

    double origin, elapsed; /* a step starts at their sum, so that tiny steps work at any time */
    double rates_time;
    double *states, *rate;            /* at the start of a step */
    double *next, *next_rate, *error; /* at the end of the trial step */
    double *stage, *stage_rates;      /* the states of the present stage, and room for the rates of five stages */
    double *start_margins, *end_margins, *trial_margins;
    double stiffness; /* the step times the largest eigenvalue, roughly */
    double *jacobian; /* the nonzeros, followed by the rates' derivative with respect to time */
    int has_jacobian;
    Matrix step_matrix;
    double *storage;
};

/* The evaluations give 0 where the model cannot be evaluated; the solver then tries a shorter step. */
INTERNAL_DECLARATION void problem_read_states(Problem *p, double *states);
INTERNAL_DECLARATION void problem_move_to(Problem *p, double time, const double *states);
INTERNAL_DECLARATION int problem_rates(Problem *p, double *rates);
INTERNAL_DECLARATION int problem_margins(Problem *p, double *margins);
INTERNAL_DECLARATION int problem_jacobian(Problem *p, double h); /* may just call difference_jacobian */

/* An algebraic loop may have several solutions, and follows the one nearest to its last. So each trial
 * starts from the last accepted point: one that is thrown away must not move the loop to another. */
INTERNAL_DECLARATION void problem_keep_guesses(Problem *p);
INTERNAL_DECLARATION void problem_restore_guesses(Problem *p);

/* The model's own error estimate for a step of `h` that ends at the last problem_margins, as a share of
 * what is allowed. */
INTERNAL_DECLARATION double problem_step_error(Problem *p, double h);
INTERNAL_DECLARATION StepOutcome problem_complete_step(Problem *p, int event_may_follow);
INTERNAL_DECLARATION double problem_next_event_time(Problem *p);
INTERNAL_DECLARATION int problem_handle_event(Problem *p);
INTERNAL_DECLARATION int problem_has_ended(Problem *p);

INTERNAL_DECLARATION const char *problem_state_name(Problem *p, int state);
INTERNAL_DECLARATION const char *problem_margin_place(Problem *p, int margin);
/* Reports and returns 0. If an evaluation has just failed, the model's own reason is the better one. */
INTERNAL_DECLARATION int problem_fail(Problem *p, const char *message, int evaluation_failed);

/* advance.c */
INTERNAL_DECLARATION int solver_allocate(Solver *solver, Problem *problem, int n_states, int n_margins);
INTERNAL_DECLARATION void solver_free(Solver *solver);
INTERNAL_DECLARATION void solver_restart(Solver *solver, double time, double tolerance);
/* An event at the step's end is left to the caller, who knows whether inputs are still to come. */
INTERNAL_DECLARATION int solver_advance(Solver *solver, double time, double length, double slack);

/* jacobian.c */
INTERNAL_DECLARATION int difference_jacobian(Solver *solver, double h);

/* matrix.c */
INTERNAL_DECLARATION int matrix_allocate(Matrix *matrix, int n);
INTERNAL_DECLARATION void matrix_free(Matrix *matrix);
INTERNAL_DECLARATION int matrix_factor(Matrix *matrix);
INTERNAL_DECLARATION void matrix_solve(const Matrix *matrix, double *b);

#endif
