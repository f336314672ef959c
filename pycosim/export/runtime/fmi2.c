/* The FMI 2.0 functions, as a thin layer over the core. */
#include "core.h"
#include "fmi2Functions.h"

/* An error leaves the instance failed. Otherwise only the point was refused, and another may be tried. */
static fmi2Status failure_of(const Instance *instance) {
    return instance && instance->status.mode != MODE_FAILED ? fmi2Discard : fmi2Error;
}
#define STATUS(succeeded) ((succeeded) ? fmi2OK : failure_of(c))

enum { MODES_WRITABLE = MODE_INSTANTIATED | MODE_INITIALIZING | MODES_EXCHANGE | MODE_STEP };

static void log_message(const Instance *instance, LogLevel level, const char *message) {
    static const fmi2Status STATUSES[] = {fmi2Warning, fmi2Error, fmi2Discard, fmi2OK, fmi2OK};
    char escaped[2 * MESSAGE_SIZE];
    size_t length = 0;
    if (!instance->callback || (level == LEVEL_EVENT && !instance->logs_events)) return;
    /* The message is a format, and some importers ignore its arguments; # marks a value reference. */
    for (; *message && length + 3 < sizeof escaped; message++) {
        if (*message == '%' || *message == '#') escaped[length++] = *message;
        escaped[length++] = *message;
    }
    escaped[length] = 0;
    ((fmi2CallbackLogger)instance->callback)(instance->environment, instance->name, STATUSES[level],
                                             log_category(level), escaped);
}

/* The folder that a file URI names, in new memory. */
static char *path_of(const char *uri) {
    char *path, *end;
    if (!uri) return NULL;
    path = malloc(strlen(uri) + 1);
    if (!path) return NULL;
    end = path;
    if (!strncmp(uri, "file://localhost/", strlen("file://localhost/"))) uri += strlen("file://localhost");
    else if (!strncmp(uri, "file:///", strlen("file:///"))) uri += strlen("file://");
    else if (!strncmp(uri, "file:", strlen("file:"))) uri += strlen("file:");
    if (uri[0] == '/' && uri[1] && uri[2] == ':') uri++; /* a Windows drive */
    for (; *uri; uri++) {
        unsigned code = (unsigned char)*uri;
        if (*uri == '%' && strspn(uri + 1, "0123456789abcdefABCDEF") >= 2) {
            const char digits[] = {uri[1], uri[2], 0};
            code = (unsigned)strtoul(digits, NULL, 16);
            uri += 2;
        }
        *end++ = (char)code;
    }
    *end = 0;
    return path;
}

const char *fmi2GetTypesPlatform(void) {
    return fmi2TypesPlatform;
}
const char *fmi2GetVersion(void) {
    return fmi2Version;
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) {
    return STATUS(set_logging(c, on, n, categories));
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    Instance identity = {0};
    Instance *instance;
    if (!functions) return NULL;
    identity.name = (char *)name;
    identity.co_simulation = type == fmi2CoSimulation;
    identity.logs_events = logging;
    identity.environment = functions->componentEnvironment;
    identity.callback = (void (*)(void))functions->logger;
    identity.log = log_message;
    identity.resources = path_of(resources);
    instance = instance_new(&identity, guid);
    free(identity.resources);
    return instance;
}

void fmi2FreeInstance(fmi2Component c) {
    instance_free(c);
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    return STATUS(require_mode(c, MODE_INSTANTIATED, "fmi2SetupExperiment") &&
                  set_experiment(c, has_tolerance, tolerance, start, has_stop, stop));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    if (!require_mode(c, MODE_INSTANTIATED, "fmi2EnterInitializationMode")) return fmi2Error;
    ((Instance *)c)->status.mode = MODE_INITIALIZING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    return STATUS(require_mode(c, MODE_INITIALIZING, "fmi2ExitInitializationMode") && exit_initialization(c));
}

fmi2Status fmi2Terminate(fmi2Component c) {
    return STATUS(require_mode(c, MODES_EXCHANGE | MODE_STEP | MODE_ENDED, "fmi2Terminate") && terminate(c));
}

fmi2Status fmi2Reset(fmi2Component c) {
    if (c) instance_reset(c);
    return STATUS(c);
}

#define ACCESSORS(Name, types, storage)                                                                               \
    fmi2Status fmi2Get##Name(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2##Name values[]) { \
        static const Access access = {"fmi2Get" #Name, types, storage};                                               \
        return STATUS(require_mode(c, MODES_READABLE, access.function) &&                                             \
                      get_values(c, &access, references, n, values, n));                                              \
    }                                                                                                                 \
    fmi2Status fmi2Set##Name(fmi2Component c, const fmi2ValueReference references[], size_t n,                        \
                             const fmi2##Name values[]) {                                                             \
        static const Access access = {"fmi2Set" #Name, types, storage};                                               \
        return STATUS(require_mode(c, MODES_WRITABLE, access.function) &&                                             \
                      set_values(c, &access, references, n, values, n));                                              \
    }

ACCESSORS(Real, 1 << TYPE_REAL, AS_DOUBLE)
ACCESSORS(Integer, 1 << TYPE_INTEGER | 1 << TYPE_ENUMERATION, AS_INT32)
ACCESSORS(Boolean, 1 << TYPE_BOOLEAN, AS_INT32)
ACCESSORS(String, 1 << TYPE_STRING, AS_TEXT)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return STATUS(snapshot_take(c, state));
}
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    return STATUS(snapshot_restore(c, state));
}
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return STATUS(snapshot_free(state));
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return STATUS(snapshot_size(c, state, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    return STATUS(snapshot_write(c, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
    return STATUS(snapshot_read(c, bytes, size, state));
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t n_unknowns,
                                        const fmi2ValueReference knowns[], size_t n_knowns, const fmi2Real seeds[],
                                        fmi2Real results[]) {
    return STATUS(require_mode(c, MODES_READABLE, "fmi2GetDirectionalDerivative") &&
                  get_directional(c, unknowns, n_unknowns, knowns, n_knowns, seeds, n_knowns, results, n_unknowns));
}

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return STATUS(enter_event_mode(c, "fmi2EnterEventMode"));
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    Instance *instance = c;
    double next;
    int nominals_changed;
    if (!require_pointer(instance, info) ||
        !update_discrete_states(instance, "fmi2NewDiscreteStates", &next, &nominals_changed))
        return fmi2Error;
    info->newDiscreteStatesNeeded = fmi2False;
    info->nominalsOfContinuousStatesChanged = nominals_changed;
    info->terminateSimulation = instance->status.terminate;
    info->valuesOfContinuousStatesChanged = instance->status.states_changed;
    info->nextEventTimeDefined = isfinite(next) != 0;
    info->nextEventTime = info->nextEventTimeDefined ? next : 0;
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return STATUS(enter_continuous_mode(c, "fmi2EnterContinuousTimeMode"));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean *event,
                                       fmi2Boolean *ends) {
    if (!require_pointer(c, event) || !require_pointer(c, ends) ||
        !complete_step(c, "fmi2CompletedIntegratorStep", event))
        return fmi2Error;
    *ends = ((Instance *)c)->status.terminate;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    return STATUS(set_time(c, "fmi2SetTime", time));
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real states[], size_t n) {
    return STATUS(set_states(c, "fmi2SetContinuousStates", states, n));
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real values[], size_t n) {
    return STATUS(get_vector(c, "fmi2GetDerivatives", VECTOR_RATES, values, n));
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real values[], size_t n) {
    return STATUS(get_vector(c, "fmi2GetEventIndicators", VECTOR_INDICATORS, values, n));
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real values[], size_t n) {
    return STATUS(get_vector(c, "fmi2GetContinuousStates", VECTOR_STATES, values, n));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real values[], size_t n) {
    return STATUS(get_vector(c, "fmi2GetNominalsOfContinuousStates", VECTOR_NOMINALS, values, n));
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    return STATUS(require_mode(c, MODE_INSTANTIATED | MODE_INITIALIZING | MODE_STEP, "fmi2SetRealInputDerivatives") &&
                  set_input_derivatives(c, references, n, orders, values));
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    return STATUS(unsupported(c, "fmi2GetRealOutputDerivatives"));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real length, fmi2Boolean no_rollback) {
    if (!do_step(c, "fmi2DoStep", time, length)) return fmi2Error;
    return ((Instance *)c)->status.terminate ? fmi2Discard : fmi2OK;
}

fmi2Status fmi2CancelStep(fmi2Component c) {
    return STATUS(unsupported(c, "fmi2CancelStep"));
}

/* fmi2Discard is the standard's answer for a status that is not available. */
static fmi2Status status_query(fmi2Component c, const void *value, int available) {
    if (!require_mode(c, MODE_STEP | MODES_OVER, "An fmi2Get...Status function") || !require_pointer(c, value))
        return fmi2Error;
    return available ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    fmi2Status status = status_query(c, value, kind == fmi2LastSuccessfulTime);
    if (status == fmi2OK) *value = ((Instance *)c)->slots[SLOT_TIME];
    return status;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    fmi2Status status = status_query(c, value, kind == fmi2Terminated);
    if (status == fmi2OK) *value = ((Instance *)c)->status.terminate;
    return status;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *values) {
    return status_query(c, values, 0);
}
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *values) {
    return status_query(c, values, 0);
}
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *values) {
    return status_query(c, values, 0);
}
