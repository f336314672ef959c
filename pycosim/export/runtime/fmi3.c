/* The FMI 3.0 functions, as a thin layer over the core. */
#include "core.h"
#include "fmi3Functions.h"

/* An error leaves the instance failed. Otherwise only the point was refused, and another may be tried. */
static fmi3Status failure_of(const Instance *instance) {
    return instance && instance->status.mode != MODE_FAILED ? fmi3Discard : fmi3Error;
}
#define STATUS(succeeded) ((succeeded) ? fmi3OK : failure_of(c))

enum { MODES_WRITABLE = MODE_INSTANTIATED | MODE_INITIALIZING | MODES_EXCHANGE | MODE_STEP };
typedef const fmi3ValueReference *ValueReferences;

static void log_message(const Instance *instance, LogLevel level, const char *message) {
    static const fmi3Status STATUSES[] = {fmi3Warning, fmi3Error, fmi3Discard, fmi3OK, fmi3OK};
    if (instance->callback && (level != LEVEL_EVENT || instance->logs_events))
        ((fmi3LogMessageCallback)instance->callback)(instance->environment, STATUSES[level], log_category(level),
                                                     message);
}

static Instance identity_of(fmi3String name, fmi3String resources, fmi3Boolean logging, void *environment,
                            fmi3LogMessageCallback log) {
    Instance identity = {0};
    identity.name = (char *)name;
    identity.resources = (char *)resources;
    identity.logs_events = logging;
    identity.environment = environment;
    identity.callback = (void (*)(void))log;
    identity.log = log_message;
    return identity;
}

const char *fmi3GetVersion(void) {
    return fmi3Version;
}

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n, const fmi3String categories[]) {
    return STATUS(set_logging(c, on, n, categories));
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                          fmi3Boolean logging, fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback log) {
    Instance identity = identity_of(name, resources, logging, environment, log);
    return instance_new(&identity, token);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         ValueReferences intermediate, size_t n_intermediate,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback update) {
    Instance identity = identity_of(name, resources, logging, environment, log);
    identity.co_simulation = 1;
    if (event_mode) unsupported(&identity, "Co-Simulation with event mode");
    return event_mode ? NULL : instance_new(&identity, token);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    Instance identity = identity_of(name, resources, logging, environment, log);
    unsupported(&identity, "Scheduled Execution");
    return NULL;
}

void fmi3FreeInstance(fmi3Instance c) {
    instance_free(c);
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
    if (!require_mode(c, MODE_INSTANTIATED, "fmi3EnterInitializationMode") ||
        !set_experiment(c, has_tolerance, tolerance, start, has_stop, stop))
        return fmi3Error;
    ((Instance *)c)->status.mode = MODE_INITIALIZING;
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    return STATUS(require_mode(c, MODE_INITIALIZING, "fmi3ExitInitializationMode") && exit_initialization(c));
}

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    return STATUS(enter_event_mode(c, "fmi3EnterEventMode"));
}

fmi3Status fmi3Terminate(fmi3Instance c) {
    return STATUS(require_mode(c, MODES_EXCHANGE | MODE_STEP | MODE_ENDED, "fmi3Terminate") && terminate(c));
}

fmi3Status fmi3Reset(fmi3Instance c) {
    if (c) instance_reset(c);
    return STATUS(c);
}

/* A function for no type of this FMU accepts an empty list, and names the right type otherwise. */
#define ACCESSORS(Name, types, storage)                                                                       \
    fmi3Status fmi3Get##Name(fmi3Instance c, ValueReferences references, size_t n, fmi3##Name values[],       \
                             size_t n_values) {                                                               \
        static const Access access = {"fmi3Get" #Name, types, storage};                                       \
        return STATUS(c && get_values(c, &access, references, n, values, n_values));                          \
    }                                                                                                         \
    fmi3Status fmi3Set##Name(fmi3Instance c, ValueReferences references, size_t n, const fmi3##Name values[], \
                             size_t n_values) {                                                               \
        static const Access access = {"fmi3Set" #Name, types, storage};                                       \
        return STATUS(require_mode(c, MODES_WRITABLE, access.function) &&                                     \
                      set_values(c, &access, references, n, values, n_values));                               \
    }

ACCESSORS(Float64, 1 << TYPE_REAL, AS_DOUBLE)
ACCESSORS(Int32, 1 << TYPE_INTEGER, AS_INT32)
ACCESSORS(Int64, 1 << TYPE_ENUMERATION, AS_INT64)
ACCESSORS(Boolean, 1 << TYPE_BOOLEAN, AS_BYTE)
ACCESSORS(Float32, 0, AS_BYTE)
ACCESSORS(Int8, 0, AS_BYTE)
ACCESSORS(UInt8, 0, AS_BYTE)
ACCESSORS(Int16, 0, AS_BYTE)
ACCESSORS(UInt16, 0, AS_BYTE)
ACCESSORS(UInt32, 0, AS_BYTE)
ACCESSORS(UInt64, 0, AS_BYTE)
ACCESSORS(String, 1 << TYPE_STRING, AS_TEXT)

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    return STATUS(snapshot_take(c, state));
}
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    return STATUS(snapshot_restore(c, state));
}
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    return STATUS(snapshot_free(state));
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    return STATUS(snapshot_size(c, state, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
    return STATUS(snapshot_write(c, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
    return STATUS(snapshot_read(c, bytes, size, state));
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, ValueReferences unknowns, size_t n_unknowns,
                                        ValueReferences knowns, size_t n_knowns, const fmi3Float64 seeds[],
                                        size_t n_seeds, fmi3Float64 results[], size_t n_results) {
    return STATUS(require_mode(c, MODES_READABLE, "fmi3GetDirectionalDerivative") &&
                  get_directional(c, unknowns, n_unknowns, knowns, n_knowns, seeds, n_seeds, results, n_results));
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *ends, fmi3Boolean *nominals,
                                    fmi3Boolean *states, fmi3Boolean *has_next, fmi3Float64 *next) {
    Instance *instance = c;
    int nominals_changed;
    if (!require_pointer(instance, again && ends && nominals && states && has_next ? next : NULL) ||
        !update_discrete_states(instance, "fmi3UpdateDiscreteStates", next, &nominals_changed))
        return fmi3Error;
    *again = fmi3False;
    *nominals = nominals_changed;
    *ends = instance->status.terminate;
    *states = instance->status.states_changed;
    *has_next = isfinite(*next);
    if (!*has_next) *next = 0;
    return fmi3OK;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    return STATUS(enter_continuous_mode(c, "fmi3EnterContinuousTimeMode"));
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *event, fmi3Boolean *ends) {
    int due;
    if (!require_pointer(c, event) || !require_pointer(c, ends) ||
        !complete_step(c, "fmi3CompletedIntegratorStep", &due))
        return fmi3Error;
    *event = due;
    *ends = ((Instance *)c)->status.terminate;
    return fmi3OK;
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) {
    return STATUS(set_time(c, "fmi3SetTime", time));
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 states[], size_t n) {
    return STATUS(set_states(c, "fmi3SetContinuousStates", states, n));
}

#define VECTOR_GETTER(function, name, which)                              \
    fmi3Status function(fmi3Instance c, fmi3Float64 values[], size_t n) { \
        return STATUS(get_vector(c, name, which, values, n));             \
    }

VECTOR_GETTER(fmi3GetContinuousStateDerivatives, "fmi3GetContinuousStateDerivatives", VECTOR_RATES)
VECTOR_GETTER(fmi3GetEventIndicators, "fmi3GetEventIndicators", VECTOR_INDICATORS)
VECTOR_GETTER(fmi3GetContinuousStates, "fmi3GetContinuousStates", VECTOR_STATES)
VECTOR_GETTER(fmi3GetNominalsOfContinuousStates, "fmi3GetNominalsOfContinuousStates", VECTOR_NOMINALS)

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) {
    if (!require_pointer(c, n)) return fmi3Error;
    *n = the_model()->n_indicators;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) {
    if (!require_pointer(c, n)) return fmi3Error;
    *n = the_model()->states.count;
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 length, fmi3Boolean no_rollback, fmi3Boolean *event,
                      fmi3Boolean *ends, fmi3Boolean *early, fmi3Float64 *reached) {
    Instance *instance = c;
    if (!require_pointer(instance, event && ends && early ? reached : NULL) ||
        !do_step(instance, "fmi3DoStep", time, length))
        return fmi3Error;
    *event = fmi3False;
    *early = fmi3False;
    *ends = instance->status.terminate;
    *reached = instance->slots[SLOT_TIME];
    return fmi3OK;
}

/* The standard wants every function exported, also those of features that the FMU does not declare. */
#define UNSUPPORTED(Name, ...)                       \
    fmi3Status fmi3##Name(__VA_ARGS__) {             \
        return STATUS(unsupported(c, "fmi3" #Name)); \
    }
#define VARIABLES fmi3Instance c, ValueReferences references, size_t n

UNSUPPORTED(GetBinary, VARIABLES, size_t sizes[], fmi3Binary values[], size_t n_values)
UNSUPPORTED(SetBinary, VARIABLES, const size_t sizes[], const fmi3Binary values[], size_t n_values)
UNSUPPORTED(GetClock, VARIABLES, fmi3Clock values[])
UNSUPPORTED(SetClock, VARIABLES, const fmi3Clock values[])
UNSUPPORTED(GetNumberOfVariableDependencies, fmi3Instance c, fmi3ValueReference references, size_t *n)
UNSUPPORTED(GetVariableDependencies, fmi3Instance c, fmi3ValueReference references, size_t a[], fmi3ValueReference b[],
            size_t d[], fmi3DependencyKind kinds[], size_t n)
UNSUPPORTED(GetAdjointDerivative, VARIABLES, ValueReferences knowns, size_t n_knowns, const fmi3Float64 seeds[],
            size_t n_seeds, fmi3Float64 results[], size_t n_results)
UNSUPPORTED(EnterConfigurationMode, fmi3Instance c)
UNSUPPORTED(ExitConfigurationMode, fmi3Instance c)
UNSUPPORTED(GetIntervalDecimal, VARIABLES, fmi3Float64 values[], fmi3IntervalQualifier q[])
UNSUPPORTED(GetIntervalFraction, VARIABLES, fmi3UInt64 a[], fmi3UInt64 b[], fmi3IntervalQualifier q[])
UNSUPPORTED(GetShiftDecimal, VARIABLES, fmi3Float64 values[])
UNSUPPORTED(GetShiftFraction, VARIABLES, fmi3UInt64 a[], fmi3UInt64 b[])
UNSUPPORTED(SetIntervalDecimal, VARIABLES, const fmi3Float64 values[])
UNSUPPORTED(SetIntervalFraction, VARIABLES, const fmi3UInt64 a[], const fmi3UInt64 b[])
UNSUPPORTED(SetShiftDecimal, VARIABLES, const fmi3Float64 values[])
UNSUPPORTED(SetShiftFraction, VARIABLES, const fmi3UInt64 a[], const fmi3UInt64 b[])
UNSUPPORTED(EvaluateDiscreteStates, fmi3Instance c)
UNSUPPORTED(EnterStepMode, fmi3Instance c)
UNSUPPORTED(GetOutputDerivatives, VARIABLES, const fmi3Int32 orders[], fmi3Float64 values[], size_t n_values)
UNSUPPORTED(ActivateModelPartition, fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time)
