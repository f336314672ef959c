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

static Solver *solver_of(Problem *p) { return &p->solving.solver; }

static int succeeded(Problem *p, int answer, const char *function) {
    if (answer <= FMI_WARNING) return 1;
    p->is_dead = 1;
    p->worst_answer = answer;
    p->failed_function = function;
    return 0;
}

/* For calls at a trial point, which the FMU may refuse. */
static int accepted(Problem *p, int answer, const char *function) {
    if (answer == FMI_DISCARD || (answer == FMI_ERROR && p->fmu.is_openmodelicas)) return 0;
    return succeeded(p, answer, function);
}

static int transfer_reals(Problem *p, AnyFunction function, const unsigned *references, size_t n, double *values,
                          size_t count) {
    if (p->fmu.fmi == 2)
        return ((int (*)(void *, const unsigned *, size_t, double *))function)(p->fmu.instance, references, n, values);
    return ((int (*)(void *, const unsigned *, size_t, double *, size_t))function)(p->fmu.instance, references, n, values, count);
}

static int read_vector(Problem *p, VectorFunction function, const char *name, double *values, int n) {
    return !p->is_dead && !p->has_moved_badly && (!n || accepted(p, function(p->fmu.instance, values, n), name));
}

static int bring_up_to_date(Problem *p) {
    if (p->is_dead || p->has_moved_badly) return 0;
    return !p->fmu.is_openmodelicas || accepted(p, transfer_reals(p, p->fmu.get_reals, NULL, 0, NULL, 0), "GetReal");
}

static int follow_ramp(Problem *p, double time) {
    const Ramp *ramp = &p->ramp;
    const size_t n = ramp->count;
    const double age = time - ramp->start, *terms = ramp->terms;
    double *values = ramp->terms + 3 * n;
    for (size_t i = 0; i < n; i++) values[i] = terms[i] + age * (terms[n + i] + age * terms[2 * n + i] / 2);
    return accepted(p, transfer_reals(p, p->fmu.set_reals, ramp->references, ramp->n_references, values, n), "SetReal");
}

static void problem_move_to(Problem *p, double time, const double *states) {
    const Setup *fmu = &p->fmu;
    p->has_moved_badly =
        p->is_dead || !accepted(p, fmu->set_time(fmu->instance, time), "SetTime") ||
        (fmu->n_states && !accepted(p, fmu->set_states(fmu->instance, (double *)states, fmu->n_states), "SetContinuousStates")) ||
        (p->ramp.count && !follow_ramp(p, time));
}

static void problem_read_states(Problem *p, double *states) {
    read_vector(p, p->fmu.get_states, "GetContinuousStates", states, p->fmu.n_states);
}

static int problem_rates(Problem *p, double *rates) {
    return read_vector(p, p->fmu.get_rates, "GetDerivatives", rates, p->fmu.n_states);
}

static int read_indicators(Problem *p, double *values) {
    const int n = p->fmu.n_indicators;
    return !n || (bring_up_to_date(p) && read_vector(p, p->fmu.get_indicators, "GetEventIndicators", values, n));
}

/* FMI's two domains are z > 0 and z <= 0. */
static int problem_margins(Problem *p, double *margins) {
    if (!read_indicators(p, margins)) return 0;
    for (int i = 0; i < p->fmu.n_indicators; i++) {
        if (isnan(margins[i])) margins[i] = 1;
        else if (!p->was_positive[i]) margins[i] = -margins[i];
        else if (margins[i] == 0) margins[i] = -DBL_MIN;
    }
    return 1;
}

static int problem_jacobian(Problem *p, double h) { return difference_jacobian(solver_of(p), h); }
static void problem_keep_guesses(Problem *p) {}
static void problem_restore_guesses(Problem *p) {}
static double problem_step_error(Problem *p, double h) { return 0; }
static int problem_has_ended(Problem *p) { return p->status.has_ended; }
static double problem_next_event_time(Problem *p) { return p->status.next_event; }
static const char *problem_state_name(Problem *p, int state) { return p->fmu.state_names[state]; }

static const char *problem_margin_place(Problem *p, int margin) {
    snprintf(p->place, sizeof p->place, "Event indicator %d", margin + 1);
    return p->place;
}

static int problem_fail(Problem *p, const char *message, int evaluation_failed) {
    if (!p->is_dead) snprintf(p->message, sizeof p->message, "%s", message);
    return 0;
}

static int refuse_point(Problem *p) {
    return give_up(solver_of(p), 1, "It cannot be evaluated at t = %.17g.", solver_of(p)->time);
}

static StepOutcome problem_complete_step(Problem *p, int event_may_follow) {
    const Setup *fmu = &p->fmu;
    int answer, wants_event = 0, ends = 0;
    bool flags[2] = {false, false};
    if (!bring_up_to_date(p)) return refuse_point(p) ? STEP_DONE : STEP_FAILED;
    if (fmu->fmi == 2) answer = ((int (*)(void *, int, int *, int *))fmu->complete_step)(fmu->instance, 0, &wants_event, &ends);
    else answer = ((int (*)(void *, bool, bool *, bool *))fmu->complete_step)(fmu->instance, false, flags, flags + 1);
    if (!succeeded(p, answer, "CompletedIntegratorStep")) return STEP_FAILED;
    p->status.event_is_pending = wants_event || flags[0];
    p->status.has_ended = ends || flags[1];
    return p->status.event_is_pending || p->status.has_ended ? STEP_STOPS_FOR_EVENT : STEP_DONE;
}

#include "integrated_events.c"

static void free_saved(Saved *saved) { free(saved->was_positive); }

EXPORT void integrated_free(Problem *p) {
    if (p->state_before_event && !p->is_dead) p->fmu.free_state(p->fmu.instance, &p->state_before_event);
    solver_free(solver_of(p));
    free_saved(&p->before_event);
    free_saved(&p->saved);
    free(p->was_positive);
    free(p->ramp.references);
    free(p->ramp.terms);
    free(p->pattern);
    free(p);
}

/* Any rate may depend on any state. */
static int make_full_pattern(Problem *p) {
    const size_t n = p->fmu.n_states;
    int *colours = p->pattern = malloc((n * n + 2 * n + 1) * sizeof(int)), *starts = colours + n, *rows = starts + n + 1;
    if (!colours) return 0;
    for (size_t j = 0; j <= n; j++) starts[j] = (int)(j * n);
    for (size_t j = 0; j < n; j++) colours[j] = (int)j;
    for (size_t at = 0; at < n * n; at++) rows[at] = (int)(at % n);
    solver_of(p)->pattern = (Pattern){(int)n, colours, starts, rows};
    return 1;
}

EXPORT Problem *integrated_new(const Setup *setup) {
    Problem *p = calloc(1, sizeof *p);
    Solver *solver;
    if (!p) return NULL;
    p->fmu = *setup;
    solver = solver_of(p);
    p->was_positive = calloc(setup->n_indicators + 1, 1);
    p->before_event.was_positive = calloc(setup->n_indicators + 1, 1);
    p->saved.was_positive = calloc(setup->n_indicators + 1, 1);
    if (!p->was_positive || !p->before_event.was_positive || !p->saved.was_positive ||
        !solver_allocate(solver, p, setup->n_states, setup->n_indicators) ||
        (setup->method == METHOD_ADAPTIVE && !make_full_pattern(p))) {
        integrated_free(p);
        return NULL;
    }
    solver->completes_every_step = 1;
    if (setup->method == METHOD_CVODE) solver->integrate = integrate_by_cvode;
    if (setup->method == METHOD_EULER || setup->method == METHOD_RK4) {
        solver->integrate = integrate_in_one_step;
        solver->attempt = setup->method == METHOD_EULER ? attempt_euler : attempt_rk4;
    }
    return p;
}

/* Gives what CVODE is to call, with the user data that they need. */
EXPORT void integrated_cvode_callbacks(Problem *p, AnyFunction *rates, AnyFunction *margins, void **user) {
    *rates = (AnyFunction)cvode_rates;
    *margins = (AnyFunction)cvode_margins;
    *user = &p->solving;
}

EXPORT void integrated_use_cvode(Problem *p, const CvodeFunctions *cvode) { p->solving.cvode = *cvode; }

/* After a failure, one of these two is not empty. */
EXPORT const char *integrated_message(Problem *p) { return p->message; }
EXPORT const char *integrated_failed_function(Problem *p) { return p->is_dead ? p->failed_function : ""; }

/* When the FMU has left initialisation mode. */
EXPORT void integrated_start(Problem *p, double time, double tolerance) {
    solver_restart(solver_of(p), time, tolerance);
    p->status = (Status){.time = time, .next_event = INFINITY, .is_running = 1, .is_in_event_mode = 1,
                         .event_is_pending = 1, .time_event_is_pending = 1};
}

static int answer_of(Problem *p, int done) { return done ? FMI_OK : p->is_dead ? p->worst_answer : FMI_ERROR; }

/* Before values are read. With `is_early`, inputs of this instant are still to be set. */
EXPORT int integrated_settle(Problem *p, int is_early) {
    const int waits = is_early && p->status.time_event_is_pending && !p->fmu.get_state;
    return answer_of(p, waits || handle_pending_event(p, 1));
}

/* Before an input gets another value. */
EXPORT int integrated_prepare_change(Problem *p) { return answer_of(p, prepare_change(p)); }

static int get(Problem *p, int is_early, const unsigned *references, size_t n, double *values, size_t count) {
    const int answer = integrated_settle(p, is_early);
    if (answer) return answer;
    return answer_of(p, succeeded(p, transfer_reals(p, p->fmu.get_reals, references, n, values, count), "GetReal"));
}

EXPORT int integrated_get(Problem *p, const unsigned *references, size_t n, double *values, size_t count) {
    return get(p, 0, references, n, values, count);
}

EXPORT int integrated_get_early(Problem *p, const unsigned *references, size_t n, double *values, size_t count) {
    return get(p, 1, references, n, values, count);
}

/* `values` has room for as many again, to compare the present ones in. */
EXPORT int integrated_set(Problem *p, const unsigned *references, size_t n, double *values, size_t count) {
    if (p->status.has_ended && !p->is_tentative) return FMI_OK;
    if (p->status.is_running) {
        if (!succeeded(p, transfer_reals(p, p->fmu.get_reals, references, n, values + count, count), "GetReal"))
            return p->worst_answer;
        if (!memcmp(values, values + count, count * sizeof(double))) return FMI_OK;
        if (!prepare_change(p)) return answer_of(p, 0);
    }
    return answer_of(p, succeeded(p, transfer_reals(p, p->fmu.set_reals, references, n, values, count), "SetReal"));
}

/* For the next step. Both orders are for the same inputs. */
EXPORT int integrated_set_slopes(Problem *p, const unsigned *references, size_t n, int order, const double *slopes,
                                 size_t count) {
    Ramp *ramp = &p->ramp;
    if (!ramp->count) {
        free(ramp->references);
        free(ramp->terms);
        ramp->references = malloc(n * sizeof(unsigned) + 1);
        ramp->terms = calloc(4 * count + 1, sizeof(double));
        if (!ramp->references || !ramp->terms) return answer_of(p, problem_fail(p, "Out of memory.", 0));
        memcpy(ramp->references, references, n * sizeof(unsigned));
        ramp->n_references = n;
        ramp->count = count;
    }
    memcpy(ramp->terms + order * count, slopes, count * sizeof(double));
    return FMI_OK;
}

static int begin_ramp(Problem *p, double time) {
    Ramp *ramp = &p->ramp;
    ramp->start = time;
    p->solving.has_history = 0;
    return succeeded(p, transfer_reals(p, p->fmu.get_reals, ramp->references, ramp->n_references, ramp->terms, ramp->count), "GetReal");
}

static int advance(Problem *p, double time, double length) {
    Solver *solver = solver_of(p);
    Status *status = &p->status;
    const double slack = 1e-9 * length + TIME_SLACK * fabs(time + length);
    if (p->ramp.count && !begin_ramp(p, time)) return 0;
    for (int substep = 1; substep <= p->fmu.substeps; substep++) {
        const double end = time + length * substep / p->fmu.substeps;
        if (!handle_pending_event(p, 0)) return 0;
        if (status->has_ended) break;
        if (!solver_advance(solver, substep == 1 ? time : solver->time, substep == 1 ? end - time : end - solver->time, slack))
            return 0;
        status->time = solver->time;
        if (status->has_ended) break;
        status->time_event_is_pending = status->next_event <= status->time + slack;
        status->event_is_pending |= status->time_event_is_pending || solver->crossed >= 0;
        if (solver->crossed >= 0) note_crossing(solver);
    }
    p->ramp.count = 0;
    return 1;
}

/* With the arguments of fmi3DoStep. */
EXPORT int integrated_step(Problem *p, double time, double length, bool no_rollback, bool *event, bool *ends,
                           bool *early, double *reached) {
    int answer;
    if (!handle_pending_event(p, 0)) return answer_of(p, 0);
    p->is_tentative = 0;
    answer = advance(p, time, length) ? integrated_settle(p, 1) : answer_of(p, 0);
    *ends = p->status.has_ended;
    *reached = p->status.time;
    return answer;
}

/* Both leave the FMU in continuous-time mode, because FMI does not say whether a saved state holds the mode. */
EXPORT int integrated_save(Problem *p) {
    if (!handle_pending_event(p, 0)) return answer_of(p, 0);
    p->is_tentative = 0;
    save_to(p, &p->saved);
    return FMI_OK;
}

EXPORT int integrated_restore(Problem *p) {
    if (!handle_pending_event(p, 0)) return answer_of(p, 0);
    restore_from(p, &p->saved);
    return FMI_OK;
}
