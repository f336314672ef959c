/* Anybody's Model Exchange FMU as the solver's problem, behind calls like a Co-Simulation FMU's.
 * integrated.py fills in the set-up. Functions that are exported return an FMI status. */
#include <stdbool.h>

#define INTERNAL static
#define INTERNAL_DECLARATION static
#include "solver.c"

#include "cvode.c"
#include "fixed.c"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

enum { FMI_OK, FMI_WARNING, FMI_DISCARD, FMI_ERROR };
enum { METHOD_ADAPTIVE, METHOD_EULER, METHOD_RK4, METHOD_CVODE };
enum { MOST_EVENT_PASSES = 1000 };
#define STEP_SLACK 1e-9 /* an event within this share of a step from its end counts as at the end */

typedef int (*ModeFunction)(void *);
typedef int (*VectorFunction)(void *, double *, size_t);
typedef int (*StateFunction)(void *, void **);
typedef void (*AnyFunction)(void); /* its arguments differ between FMI 2 and 3 */

typedef struct {
    void *instance;
    int (*set_time)(void *, double);
    VectorFunction set_states, get_states, get_rates, get_nominals, get_indicators;
    ModeFunction enter_event_mode, enter_continuous_mode;
    AnyFunction complete_step, update_discrete_states, get_reals, set_reals;
    StateFunction get_state, free_state; /* NULL unless an event can be taken back */
    int (*set_state)(void *, void *);
    const char *const *state_names;
    int fmi, n_states, n_indicators, method, substeps;
    /* OpenModelica's own FMUs answer Error where they mean Discard, and bring all their variables up to
     * date only when one is read. */
    int is_openmodelicas;
} Setup;

/* With the solver's memory and the indicators' signs, all that has to be saved beside the FMU's own state. */
typedef struct {
    double time, next_event;
    int is_running, is_in_event_mode, has_ended;
    int event_is_pending, time_event_is_pending;
} Status;

typedef struct {
    Status status;
    SolverMemory memory;
    char *was_positive;
} Saved;

typedef struct {
    unsigned *references;
    size_t n_references, count;
    double start, *terms; /* the values, then the slopes, the second derivatives, and room for a result */
} Ramp;

struct Problem {
    Setup fmu;
    CvodeSolver solving;
    Status status;
    char *was_positive; /* each indicator, after the last event */
    Ramp ramp;
    int *pattern;

    void *state_before_event;
    Saved before_event, saved;
    int is_tentative;

    int is_dead;         /* the FMU has answered with an error */
    int has_moved_badly; /* it has refused the last time or states */
    int worst_answer;
    const char *failed_function;
    char message[1024], place[40];
};

static Solver *solver_of(Problem *problem) { return &problem->solving.solver; }

static int succeeded(Problem *problem, int answer, const char *function) {
    if (answer <= FMI_WARNING) return 1;
    problem->is_dead = 1;
    problem->worst_answer = answer;
    problem->failed_function = function;
    return 0;
}

/* For calls at a trial point, which the FMU may refuse. */
static int accepted(Problem *problem, int answer, const char *function) {
    if (answer == FMI_DISCARD || (answer == FMI_ERROR && problem->fmu.is_openmodelicas)) return 0;
    return succeeded(problem, answer, function);
}

static int transfer_reals(Problem *problem, AnyFunction function, const unsigned *references, size_t n, double *values,
                          size_t count) {
    if (problem->fmu.fmi == 2)
        return ((int (*)(void *, const unsigned *, size_t, double *))function)(problem->fmu.instance, references, n, values);
    return ((int (*)(void *, const unsigned *, size_t, double *, size_t))function)(problem->fmu.instance, references, n, values, count);
}

static int read_vector(Problem *problem, VectorFunction function, const char *name, double *values, int n) {
    return !problem->is_dead && !problem->has_moved_badly && (!n || accepted(problem, function(problem->fmu.instance, values, n), name));
}

static int bring_up_to_date(Problem *problem) {
    if (problem->is_dead || problem->has_moved_badly) return 0;
    return !problem->fmu.is_openmodelicas || accepted(problem, transfer_reals(problem, problem->fmu.get_reals, NULL, 0, NULL, 0), "GetReal");
}

static int follow_ramp(Problem *problem, double time) {
    const Ramp *ramp = &problem->ramp;
    const size_t n = ramp->count;
    const double age = time - ramp->start, *terms = ramp->terms;
    double *values = ramp->terms + 3 * n;
    for (size_t i = 0; i < n; i++) values[i] = terms[i] + age * (terms[n + i] + age * terms[2 * n + i] / 2);
    return accepted(problem, transfer_reals(problem, problem->fmu.set_reals, ramp->references, ramp->n_references, values, n), "SetReal");
}

static void problem_move_to(Problem *problem, double time, const double *states) {
    const Setup *fmu = &problem->fmu;
    problem->has_moved_badly =
        problem->is_dead || !accepted(problem, fmu->set_time(fmu->instance, time), "SetTime") ||
        (fmu->n_states && !accepted(problem, fmu->set_states(fmu->instance, (double *)states, fmu->n_states), "SetContinuousStates")) ||
        (problem->ramp.count && !follow_ramp(problem, time));
}

static void problem_read_states(Problem *problem, double *states) {
    read_vector(problem, problem->fmu.get_states, "GetContinuousStates", states, problem->fmu.n_states);
}

static int problem_rates(Problem *problem, double *rates) {
    return read_vector(problem, problem->fmu.get_rates, "GetDerivatives", rates, problem->fmu.n_states);
}

static int read_indicators(Problem *problem, double *values) {
    const int n = problem->fmu.n_indicators;
    return !n || (bring_up_to_date(problem) && read_vector(problem, problem->fmu.get_indicators, "GetEventIndicators", values, n));
}

/* FMI's two domains are z > 0 and z <= 0. */
static int problem_margins(Problem *problem, double *margins) {
    if (!read_indicators(problem, margins)) return 0;
    for (int i = 0; i < problem->fmu.n_indicators; i++) {
        if (isnan(margins[i])) margins[i] = 1;
        else if (!problem->was_positive[i]) margins[i] = -margins[i];
        else if (margins[i] == 0) margins[i] = -DBL_MIN;
    }
    return 1;
}

static int problem_jacobian(Problem *problem, double h) { return difference_jacobian(solver_of(problem), h); }
static void problem_keep_guesses(Problem *problem) {}
static void problem_restore_guesses(Problem *problem) {}
static double problem_step_error(Problem *problem, double h) { return 0; }
static int problem_has_ended(Problem *problem) { return problem->status.has_ended; }
static double problem_next_event_time(Problem *problem) { return problem->status.next_event; }
static const char *problem_state_name(Problem *problem, int state) { return problem->fmu.state_names[state]; }

static const char *problem_margin_place(Problem *problem, int margin) {
    snprintf(problem->place, sizeof problem->place, "Event indicator %d", margin + 1);
    return problem->place;
}

static int problem_fail(Problem *problem, const char *message, int evaluation_failed) {
    if (!problem->is_dead) snprintf(problem->message, sizeof problem->message, "%s", message);
    return 0;
}

static int refuse_point(Problem *problem) {
    return give_up(solver_of(problem), 1, "It cannot be evaluated at t = %.17g.", solver_of(problem)->time);
}

static StepOutcome problem_complete_step(Problem *problem, int event_may_follow) {
    const Setup *fmu = &problem->fmu;
    int answer, wants_event = 0, ends = 0;
    bool flags[2] = {false, false};
    if (!bring_up_to_date(problem)) return refuse_point(problem) ? STEP_DONE : STEP_FAILED;
    if (fmu->fmi == 2) answer = ((int (*)(void *, int, int *, int *))fmu->complete_step)(fmu->instance, 0, &wants_event, &ends);
    else answer = ((int (*)(void *, bool, bool *, bool *))fmu->complete_step)(fmu->instance, false, flags, flags + 1);
    if (!succeeded(problem, answer, "CompletedIntegratorStep")) return STEP_FAILED;
    problem->status.event_is_pending = wants_event || flags[0];
    problem->status.has_ended = ends || flags[1];
    return problem->status.event_is_pending || problem->status.has_ended ? STEP_STOPS_FOR_EVENT : STEP_DONE;
}

#include "integrated_events.c"

static void free_saved(Saved *saved) { free(saved->was_positive); }

EXPORT void integrated_free(Problem *problem) {
    if (problem->state_before_event && !problem->is_dead) problem->fmu.free_state(problem->fmu.instance, &problem->state_before_event);
    solver_free(solver_of(problem));
    free_saved(&problem->before_event);
    free_saved(&problem->saved);
    free(problem->was_positive);
    free(problem->ramp.references);
    free(problem->ramp.terms);
    free(problem->pattern);
    free(problem);
}

/* Any rate may depend on any state. */
static int make_full_pattern(Problem *problem) {
    const size_t n = problem->fmu.n_states;
    int *colours = problem->pattern = malloc((n * n + 2 * n + 1) * sizeof(int)), *starts = colours + n, *rows = starts + n + 1;
    if (!colours) return 0;
    for (size_t j = 0; j <= n; j++) starts[j] = (int)(j * n);
    for (size_t j = 0; j < n; j++) colours[j] = (int)j;
    for (size_t at = 0; at < n * n; at++) rows[at] = (int)(at % n);
    solver_of(problem)->pattern = (Pattern){(int)n, colours, starts, rows};
    return 1;
}

EXPORT Problem *integrated_new(const Setup *setup) {
    Problem *problem = calloc(1, sizeof *problem);
    Solver *solver;
    if (!problem) return NULL;
    problem->fmu = *setup;
    solver = solver_of(problem);
    problem->was_positive = calloc(setup->n_indicators + 1, 1);
    problem->before_event.was_positive = calloc(setup->n_indicators + 1, 1);
    problem->saved.was_positive = calloc(setup->n_indicators + 1, 1);
    if (!problem->was_positive || !problem->before_event.was_positive || !problem->saved.was_positive ||
        !solver_allocate(solver, problem, setup->n_states, setup->n_indicators) ||
        (setup->method == METHOD_ADAPTIVE && !make_full_pattern(problem))) {
        integrated_free(problem);
        return NULL;
    }
    solver->completes_every_step = 1;
    if (setup->method == METHOD_CVODE) solver->integrate = integrate_by_cvode;
    if (setup->method == METHOD_EULER || setup->method == METHOD_RK4) {
        solver->integrate = integrate_in_one_step;
        solver->attempt = setup->method == METHOD_EULER ? attempt_euler : attempt_rk4;
    }
    return problem;
}

/* Gives what CVODE is to call, with the user data that they need. */
EXPORT void integrated_cvode_callbacks(Problem *problem, AnyFunction *rates, AnyFunction *margins, void **user) {
    *rates = (AnyFunction)cvode_rates;
    *margins = (AnyFunction)cvode_margins;
    *user = &problem->solving;
}

EXPORT void integrated_use_cvode(Problem *problem, const CvodeFunctions *cvode) { problem->solving.cvode = *cvode; }

/* After a failure, one of these two is not empty. */
EXPORT const char *integrated_message(Problem *problem) { return problem->message; }
EXPORT const char *integrated_failed_function(Problem *problem) { return problem->is_dead ? problem->failed_function : ""; }

/* When the FMU has left initialisation mode. */
EXPORT void integrated_start(Problem *problem, double time, double tolerance) {
    solver_restart(solver_of(problem), time, tolerance);
    problem->status = (Status){.time = time, .next_event = INFINITY, .is_running = 1, .is_in_event_mode = 1,
                         .event_is_pending = 1, .time_event_is_pending = 1};
}

static int answer_of(Problem *problem, int done) { return done ? FMI_OK : problem->is_dead ? problem->worst_answer : FMI_ERROR; }

/* Before values are read. With `is_early`, inputs of this instant are still to be set. */
EXPORT int integrated_settle(Problem *problem, int is_early) {
    const int waits = is_early && problem->status.time_event_is_pending && !problem->fmu.get_state;
    return answer_of(problem, waits || handle_pending_event(problem, 1));
}

/* Before an input gets another value. */
EXPORT int integrated_prepare_change(Problem *problem) { return answer_of(problem, prepare_change(problem)); }

static int get(Problem *problem, int is_early, const unsigned *references, size_t n, double *values, size_t count) {
    const int answer = integrated_settle(problem, is_early);
    if (answer) return answer;
    return answer_of(problem, succeeded(problem, transfer_reals(problem, problem->fmu.get_reals, references, n, values, count), "GetReal"));
}

EXPORT int integrated_get(Problem *problem, const unsigned *references, size_t n, double *values, size_t count) {
    return get(problem, 0, references, n, values, count);
}

EXPORT int integrated_get_early(Problem *problem, const unsigned *references, size_t n, double *values, size_t count) {
    return get(problem, 1, references, n, values, count);
}

/* `values` has room for as many again, to compare the present ones in. */
EXPORT int integrated_set(Problem *problem, const unsigned *references, size_t n, double *values, size_t count) {
    if (problem->status.has_ended && !problem->is_tentative) return FMI_OK;
    if (problem->status.is_running) {
        if (!succeeded(problem, transfer_reals(problem, problem->fmu.get_reals, references, n, values + count, count), "GetReal"))
            return problem->worst_answer;
        if (!memcmp(values, values + count, count * sizeof(double))) return FMI_OK;
        if (!prepare_change(problem)) return answer_of(problem, 0);
    }
    return answer_of(problem, succeeded(problem, transfer_reals(problem, problem->fmu.set_reals, references, n, values, count), "SetReal"));
}

/* For the next step. Both orders are for the same inputs. */
EXPORT int integrated_set_slopes(Problem *problem, const unsigned *references, size_t n, const int *orders,
                                 const double *slopes, size_t count) {
    Ramp *ramp = &problem->ramp;
    if (!ramp->count) {
        free(ramp->references);
        free(ramp->terms);
        ramp->references = malloc(n * sizeof(unsigned) + 1);
        ramp->terms = calloc(4 * count + 1, sizeof(double));
        if (!ramp->references || !ramp->terms) return answer_of(problem, problem_fail(problem, "Out of memory.", 0));
        memcpy(ramp->references, references, n * sizeof(unsigned));
        ramp->n_references = n;
        ramp->count = count;
    }
    memcpy(ramp->terms + orders[0] * count, slopes, count * sizeof(double));
    return FMI_OK;
}

static int begin_ramp(Problem *problem, double time) {
    Ramp *ramp = &problem->ramp;
    ramp->start = time;
    problem->solving.has_history = 0;
    return succeeded(problem, transfer_reals(problem, problem->fmu.get_reals, ramp->references, ramp->n_references, ramp->terms, ramp->count), "GetReal");
}

static int advance(Problem *problem, double time, double length) {
    Solver *solver = solver_of(problem);
    Status *status = &problem->status;
    const double slack = STEP_SLACK * length + TIME_SLACK * fabs(time + length);
    if (problem->ramp.count && !begin_ramp(problem, time)) return 0;
    for (int substep = 1; substep <= problem->fmu.substeps; substep++) {
        const double end = time + length * substep / problem->fmu.substeps;
        if (!handle_pending_event(problem, 0)) return 0;
        if (status->has_ended) break;
        if (!solver_advance(solver, substep == 1 ? time : solver->time, substep == 1 ? end - time : end - solver->time, slack))
            return 0;
        status->time = solver->time;
        if (status->has_ended) break;
        status->time_event_is_pending = status->next_event <= status->time + slack;
        status->event_is_pending |= status->time_event_is_pending || solver->crossed >= 0;
        if (solver->crossed >= 0) note_crossing(solver);
    }
    problem->ramp.count = 0;
    return 1;
}

/* With the arguments of fmi3DoStep. */
EXPORT int integrated_step(Problem *problem, double time, double length, bool no_rollback, bool *event, bool *ends,
                           bool *early, double *reached) {
    int answer;
    if (!handle_pending_event(problem, 0)) return answer_of(problem, 0);
    problem->is_tentative = 0;
    answer = advance(problem, time, length) ? integrated_settle(problem, 1) : answer_of(problem, 0);
    *ends = problem->status.has_ended;
    *reached = problem->status.time;
    return answer;
}

#include "integrated_state.c"
