/* Drives an FMU that is compiled in from its sources, for the sanitizers: a sound run in several threads,
 * then random calls. TOKEN is its GUID, FMI its version, and ROUNDS the number of random instances. */
#include <assert.h>
#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if FMI == 2
#include "fmi2Functions.h"
#define CALL(name, ...) fmi2##name(__VA_ARGS__)
#define GET(c, vr, n, v) fmi2GetReal(c, vr, n, v)
#define SET(c, vr, n, v) fmi2SetReal(c, vr, n, v)
#define STATE(before, after, ...) fmi2##before##FMUstate##after(__VA_ARGS__)
#define DESERIALIZE fmi2DeSerializeFMUstate
#define RATES fmi2GetDerivatives
static void logger(void *e, const char *name, fmi2Status status, const char *category, const char *format, ...) {
    assert(strlen(format) > 0);
}
static void *make(int exchange) {
    static const fmi2CallbackFunctions callbacks = {logger, calloc, free, NULL, NULL};
    return fmi2Instantiate("x", exchange ? fmi2ModelExchange : fmi2CoSimulation, TOKEN, "", &callbacks, 0, 1);
}
static int enter(void *c) { return fmi2SetupExperiment(c, 0, 0, 0, 0, 0) || fmi2EnterInitializationMode(c); }
static int step(void *c, double t, double h) { return fmi2DoStep(c, t, h, 1); }
static int update(void *c) { return fmi2NewDiscreteStates(c, &(fmi2EventInfo){0}); }
static int along(void *c, const unsigned *vr, double *v) { return fmi2GetDirectionalDerivative(c, vr, 1, vr + 1, 1, v, v + 1); }
#else
#include "fmi3Functions.h"
#define CALL(name, ...) fmi3##name(__VA_ARGS__)
#define GET(c, vr, n, v) fmi3GetFloat64(c, vr, n, v, n)
#define SET(c, vr, n, v) fmi3SetFloat64(c, vr, n, v, n)
#define STATE(before, after, ...) fmi3##before##FMUState##after(__VA_ARGS__)
#define DESERIALIZE fmi3DeserializeFMUState
#define RATES fmi3GetContinuousStateDerivatives
static void logger(void *e, fmi3Status status, const char *category, const char *message) { assert(strlen(message) > 0); }
static void *make(int exchange) {
    if (exchange) return fmi3InstantiateModelExchange("x", TOKEN, "", 0, 1, NULL, logger);
    return fmi3InstantiateCoSimulation("x", TOKEN, "", 0, 1, 0, 0, NULL, 0, NULL, logger, NULL);
}
static int enter(void *c) { return fmi3EnterInitializationMode(c, 0, 0, 0, 0, 0); }
static int step(void *c, double t, double h) {
    bool b[3];
    return fmi3DoStep(c, t, h, 1, b, b + 1, b + 2, &(double){0});
}
static int update(void *c) {
    bool b[5];
    return fmi3UpdateDiscreteStates(c, b, b + 1, b + 2, b + 3, b + 4, &(double){0});
}
static int along(void *c, const unsigned *vr, double *v) { return fmi3GetDirectionalDerivative(c, vr, 1, vr + 1, 1, v, 1, v + 1, 1); }
#endif

/* Half a run, then the rest twice: straight on, and in another instance from the serialised state. */
static void *sound_run(void *result) {
    void *c = make(0), *other = make(0), *state = NULL, *copy = NULL, *bytes;
    const unsigned output = OUTPUT;
    size_t size;
    double again;
    assert(!enter(c) && !CALL(ExitInitializationMode, c));
    for (int k = 0; k < 10; k++) assert(!step(c, k * 0.125, 0.125));
    assert(!STATE(Get, , c, &state) && !STATE(Serialized, Size, c, state, &size) && (bytes = malloc(size)));
    assert(!STATE(Serialize, , c, state, bytes, size) && !DESERIALIZE(other, bytes, size, &copy) && !STATE(Set, , other, copy));
    for (int k = 10; k < 20; k++) assert(!step(c, k * 0.125, 0.125) && !step(other, k * 0.125, 0.125));
    assert(!GET(c, &output, 1, result) && !GET(other, &output, 1, &again) && !memcmp(result, &again, sizeof again));
    STATE(Free, , other, &copy);
    ((char *)bytes)[size / 2] ^= 1;
    assert(DESERIALIZE(other, bytes, size, &copy) && DESERIALIZE(other, bytes, size / 2, &copy));
    STATE(Free, , c, &state);
    free(bytes);
    CALL(FreeInstance, c);
    CALL(FreeInstance, other);
    return NULL;
}

static int random_call(void *c, void **state) {
    static const double NUMBERS[] = {0, 0.5, 1, -1, 1e300, 1e-300, NAN, INFINITY};
    const unsigned vr[2] = {rand() % 24, rand() % 9 ? (unsigned)rand() % 24 : 4000000000u}, time = 0;
    double v[8];
    size_t n = rand() % 3;
    for (int i = 0; i < 8; i++) v[i] = NUMBERS[rand() % (rand() % 4 ? 3 : 8)];
    switch (rand() % 16) {
    case 0: return enter(c);
    case 1: return CALL(ExitInitializationMode, c);
    case 2: return GET(c, vr, n, v);
    case 3: return SET(c, vr, n, v);
    case 4: return GET(c, &time, 1, v) || step(c, v[0], v[1] > 1 ? -1 : v[1]);
    case 5: return STATE(Get, , c, state);
    case 6: return STATE(Set, , c, *state);
    case 7: return CALL(EnterEventMode, c);
    case 8: return update(c);
    case 9: return CALL(EnterContinuousTimeMode, c);
    case 10: return CALL(SetTime, c, v[0]);
    case 11: return CALL(SetContinuousStates, c, v, n + 2);
    case 12: return RATES(c, v, n + 2);
    case 13: return CALL(GetEventIndicators, c, v, n);
    case 14: return along(c, vr, v);
    default: return rand() % 2 ? CALL(Terminate, c) : GET(c, NULL, 1, NULL) + GET(NULL, vr, 1, v);
    }
}

int main(void) {
    pthread_t threads[4];
    double results[4];
    int accepted = 0;
    for (int i = 0; i < 4; i++) pthread_create(&threads[i], NULL, sound_run, &results[i]);
    for (int i = 0; i < 4; i++) assert(!pthread_join(threads[i], NULL) && results[i] == results[0]);
    for (int round = 0; round < ROUNDS; round++) {
        void *c = make(round % 2), *state = NULL;
        for (int i = 0; i < 30; i++) {
            if (!random_call(c, &state)) accepted++;
            else if (rand() % 4) (void)(CALL(Reset, c) || rand() % 4 == 0 || enter(c) || rand() % 3 == 0 || CALL(ExitInitializationMode, c));
        }
        STATE(Free, , c, &state);
        CALL(FreeInstance, c);
    }
    printf("%.17g %d\n", results[0], accepted);
    return 0;
}
