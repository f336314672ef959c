/* A lag, der(x) = u - a x, that fails on any call that the state machines of FMI 2.0.5 or 3.0 forbid.
 * Each such call is also appended to the file that STRICT_FMU_LOG names, since an importer may ignore a status. */
#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define PASTE(version, name) fmi##version##name
#define NAMED(version, name) PASTE(version, name)
#define FMI(name) EXPORT int NAMED(VERSION, name)
#if VERSION == 2
typedef int Flag;
#else
typedef bool Flag;
#endif

enum { OK, WARNING, DISCARD, ERROR };
enum { NEW = 1, STARTING = 2, EVENT = 4, CONTINUOUS = 8, STEPPING = 16, STEP_FAILED = 32, TERMINATED = 64, BROKEN = 128 };
enum { ANY = 255, RUNNING = EVENT | CONTINUOUS | STEPPING };
enum { U, Y, X, RATE, FLOW, TOLERANCE, A, X_START, LONGEST_STEP, WARN_AT, FAIL_AT, TIME, COUNT };

typedef struct {
    double v[COUNT];
    int mode, has_experiment, was_set, needs_update;
} State;

typedef struct {
    State now;
    double no_return_before;
    int is_exchange, logs;
    void *environment;
    void (*logger)(void);
} Lag;

static int say(Lag *m, int status, const char *text) {
    if (!m->logs) return status;
#if VERSION == 2
    ((void (*)(void *, const char *, int, const char *, const char *, ...))m->logger)(m->environment, "", status, "", text);
#else
    ((void (*)(void *, int, const char *, const char *))m->logger)(m->environment, status, "", text);
#endif
    return status;
}

static int forbid(Lag *m, const char *function, const char *cause) {
    FILE *file = fopen(getenv("STRICT_FMU_LOG"), "a");
    fprintf(file, "%s in mode %d: %s\n", function, m->now.mode, cause);
    fclose(file);
    m->now.mode = BROKEN;
    return say(m, ERROR, cause);
}

#define REQUIRE(condition, cause) \
    if (!(condition)) return forbid(m, __func__, cause)
#define IN(modes) REQUIRE(m->now.mode & (modes), "not allowed in this mode")
#define IN_EXCHANGE(modes) REQUIRE(m->is_exchange && m->now.mode & (modes), "not allowed in this mode")

static void reset(Lag *m) {
    m->now = (State){{[A] = 1, [LONGEST_STEP] = INFINITY, [WARN_AT] = INFINITY, [FAIL_AT] = INFINITY}, NEW};
    m->no_return_before = -INFINITY;
}

static void *make(int is_exchange, int logs, void *environment, void (*logger)(void)) {
    Lag *m = malloc(sizeof *m);
    *m = (Lag){.is_exchange = is_exchange, .logs = logs, .environment = environment, .logger = logger};
    reset(m);
    return m;
}

static double *evaluated(Lag *m) {
    double *v = m->now.v;
    if (m->now.mode & (NEW | STARTING)) v[X] = v[X_START];
    v[Y] = v[X];
    v[FLOW] = v[A] * v[X];
    v[RATE] = v[U] - v[FLOW];
    return v;
}

static int get(Lag *m, const unsigned *references, size_t n, double *values) {
    IN(VERSION == 2 ? ANY & ~NEW : ANY);
    REQUIRE(VERSION == 3 || m->now.mode != STEPPING || !m->now.was_set, "a get after a set, with no step between");
    for (size_t i = 0; i < n; i++) {
        const int is_unknown = references[i] != U && references[i] != FLOW && references[i] <= TOLERANCE;
        REQUIRE(references[i] < COUNT, "no such variable");
        REQUIRE(VERSION == 3 || m->now.mode != STARTING || is_unknown, "this cannot be read during initialisation");
        values[i] = evaluated(m)[references[i]];
    }
    return OK;
}

static int set(Lag *m, const unsigned *references, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) {
        REQUIRE(references[i] == U || (references[i] >= A && references[i] < TIME), "this is calculated");
        IN(references[i] == U ? STARTING | RUNNING | (VERSION == 3 ? NEW : 0) : NEW | STARTING);
        m->now.v[references[i]] = values[i];
    }
    m->now.was_set = m->now.mode == STEPPING;
    return OK;
}

static int step(Lag *m, double time, double length, int never_goes_back) {
    double *v = m->now.v;
    IN(STEPPING);
    REQUIRE(fabs(time - v[TIME]) < 1e-9 && length > 0, "the step does not start where the last one ended");
    if (never_goes_back) m->no_return_before = time;
    if (time >= v[FAIL_AT]) return m->now.mode = BROKEN, say(m, ERROR, "the pump has seized");
    if (length > v[LONGEST_STEP]) return m->now.mode = VERSION == 2 ? STEP_FAILED : STEPPING, DISCARD;
    say(m, OK, "stepping");
    v[X] += (v[U] / v[A] - v[X]) * -expm1(-v[A] * length);
    v[TIME] = time + length;
    m->now.was_set = 0;
    return time >= v[WARN_AT] ? WARNING : OK;
}

static int save(Lag *m, State **state) {
    if (!*state) *state = malloc(sizeof **state);
    **state = m->now;
    return OK;
}

static int restore(Lag *m, const State *state) {
    REQUIRE(state && state->v[TIME] >= m->no_return_before, "it was promised that this state would not be restored");
    m->now = *state;
    return OK;
}

static int release(State **state) { return free(*state), *state = NULL, OK; }

static int set_experiment(Lag *m, int has_tolerance, double tolerance, double start) {
    IN(NEW);
    m->now.v[TOLERANCE] = has_tolerance ? tolerance : 0;
    m->now.v[TIME] = start;
    m->now.has_experiment = 1;
    return OK;
}

static int enter_initialization(Lag *m) {
    REQUIRE(m->now.mode == NEW && m->now.has_experiment, "not allowed in this mode");
    m->now.mode = STARTING;
    return OK;
}

static int update(Lag *m) {
    IN_EXCHANGE(EVENT);
    m->now.needs_update = 0;
    return OK;
}

static int vector(Lag *m, double *values, size_t n, double value) {
    IN_EXCHANGE(ANY & ~NEW);
    REQUIRE(n == 1, "there is one state");
    return *values = value, OK;
}

EXPORT void NAMED(VERSION, FreeInstance)(Lag *m) { free(m); }
FMI(SetDebugLogging)(Lag *m, Flag on, size_t n, const char **categories) { return m->logs = on, OK; }
FMI(Reset)(Lag *m) { return reset(m), OK; }
FMI(GetContinuousStates)(Lag *m, double *x, size_t n) { return vector(m, x, n, evaluated(m)[X]); }
FMI(GetNominalsOfContinuousStates)(Lag *m, double *x, size_t n) { return vector(m, x, n, 1); }
FMI(GetEventIndicators)(Lag *m, double *z, size_t n) { return n ? forbid(m, __func__, "there are none") : OK; }

FMI(ExitInitializationMode)(Lag *m) {
    IN(STARTING);
    evaluated(m);
    m->now.mode = m->is_exchange ? EVENT : STEPPING;
    m->now.needs_update = 1;
    return OK;
}

FMI(Terminate)(Lag *m) {
    IN(RUNNING | STEP_FAILED);
    return m->now.mode = TERMINATED, OK;
}

FMI(EnterEventMode)(Lag *m) {
    IN_EXCHANGE(VERSION == 2 ? EVENT | CONTINUOUS : CONTINUOUS);
    return m->now.mode = EVENT, m->now.needs_update = 1, OK;
}

FMI(EnterContinuousTimeMode)(Lag *m) {
    IN_EXCHANGE(EVENT);
    REQUIRE(!m->now.needs_update, "the discrete states were not updated");
    return m->now.mode = CONTINUOUS, OK;
}

FMI(SetTime)(Lag *m, double time) {
    IN_EXCHANGE(VERSION == 2 ? EVENT | CONTINUOUS : CONTINUOUS);
    return m->now.v[TIME] = time, OK;
}

FMI(SetContinuousStates)(Lag *m, const double *x, size_t n) {
    IN_EXCHANGE(CONTINUOUS);
    return m->now.v[X] = *x, OK;
}

FMI(CompletedIntegratorStep)(Lag *m, Flag never_goes_back, Flag *event, Flag *ends) {
    IN_EXCHANGE(CONTINUOUS);
    if (never_goes_back) m->no_return_before = m->now.v[TIME];
    return *event = *ends = 0, OK;
}

#if VERSION == 2
EXPORT void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, void **callbacks,
                             int visible, int logs) {
    return make(type == 0, logs, callbacks[4], (void (*)(void))callbacks[0]);
}

FMI(SetupExperiment)(Lag *m, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return set_experiment(m, has_tolerance, tolerance, start);
}

FMI(EnterInitializationMode)(Lag *m) { return enter_initialization(m); }
FMI(GetReal)(Lag *m, const unsigned *r, size_t n, double *values) { return get(m, r, n, values); }
FMI(SetReal)(Lag *m, const unsigned *r, size_t n, const double *values) { return set(m, r, n, values); }
FMI(DoStep)(Lag *m, double time, double length, int never_goes_back) { return step(m, time, length, never_goes_back); }
FMI(GetBooleanStatus)(Lag *m, int kind, int *value) { return *value = 0, OK; }
FMI(GetRealStatus)(Lag *m, int kind, double *value) { return *value = m->now.v[TIME], OK; }
FMI(GetFMUstate)(Lag *m, State **state) { return save(m, state); }
FMI(SetFMUstate)(Lag *m, State *state) { return restore(m, state); }
FMI(FreeFMUstate)(Lag *m, State **state) { return release(state); }
FMI(GetDerivatives)(Lag *m, double *rates, size_t n) { return vector(m, rates, n, evaluated(m)[RATE]); }
FMI(NewDiscreteStates)(Lag *m, int *info) { return memset(info, 0, 5 * sizeof *info), update(m); }
#else
EXPORT void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources, bool visible,
                                          bool logs, void *environment, void (*logger)(void)) {
    return make(1, logs, environment, logger);
}

EXPORT void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                         bool logs, bool events, bool early, const unsigned *required, size_t n,
                                         void *environment, void (*logger)(void), void *intermediate) {
    return make(0, logs, environment, logger);
}

FMI(EnterInitializationMode)(Lag *m, bool has_tolerance, double tolerance, double start, bool has_stop, double stop) {
    return set_experiment(m, has_tolerance, tolerance, start) ? ERROR : enter_initialization(m);
}

FMI(DoStep)(Lag *m, double time, double length, bool never_goes_back, bool *event, bool *ends, bool *early, double *at) {
    *event = *ends = *early = false;
    *at = time + length;
    return step(m, time, length, never_goes_back);
}

FMI(UpdateDiscreteStates)(Lag *m, bool *again, bool *ends, bool *nominals, bool *states, bool *has_next, double *next) {
    *again = *ends = *nominals = *states = *has_next = false;
    return update(m);
}

FMI(GetFloat64)(Lag *m, const unsigned *r, size_t n, double *values, size_t count) { return get(m, r, n, values); }
FMI(SetFloat64)(Lag *m, const unsigned *r, size_t n, const double *values, size_t count) { return set(m, r, n, values); }
FMI(GetFMUState)(Lag *m, State **state) { return save(m, state); }
FMI(SetFMUState)(Lag *m, State *state) { return restore(m, state); }
FMI(FreeFMUState)(Lag *m, State **state) { return release(state); }
FMI(GetContinuousStateDerivatives)(Lag *m, double *rates, size_t n) { return vector(m, rates, n, evaluated(m)[RATE]); }
#endif
