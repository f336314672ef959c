/* Loads an FMI 2 binary, steps it with a constant input and prints an output.
 * Arguments: the binary, its GUID, the input's value reference, its value, the output's value reference. */
#include <stdio.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#include <windows.h>
#define dlopen(name, flags) LoadLibraryA(name)
#define dlsym GetProcAddress
#else
#include <dlfcn.h>
#endif

#define CALL(name, ...) ((name##TYPE *)dlsym(library, #name))(__VA_ARGS__)

static void logger(void *environment, const char *name, fmi2Status status, const char *category, const char *text, ...) {
    printf("logged: %s\n", text);
}

int main(int count, char **arguments) {
    const fmi2CallbackFunctions callbacks = {logger, calloc, free, NULL, NULL};
    const fmi2ValueReference input = atoi(arguments[3]), output = atoi(arguments[5]);
    void *library = dlopen(arguments[1], RTLD_NOW), *fmu;
    double value = atof(arguments[4]);
    int failed;
    if (!library) return 2;
    fmu = CALL(fmi2Instantiate, "m", fmi2CoSimulation, arguments[2], "", &callbacks, 0, 0);
    failed = !fmu || CALL(fmi2EnterInitializationMode, fmu) || CALL(fmi2SetReal, fmu, &input, 1, &value) ||
             CALL(fmi2ExitInitializationMode, fmu);
    for (int step = 0; step < 50 && !failed; step++) failed = CALL(fmi2DoStep, fmu, step, 1, 1);
    failed = failed || CALL(fmi2GetReal, fmu, &output, 1, &value);
    if (!failed) printf("level %.17g\n", value);
    CALL(fmi2FreeInstance, fmu);
    return failed;
}
