/* What OpenModelica's equations hold for one instance.
 *
 * omc's generated code and its runtime work on a DATA structure. It is made anew at each initialisation,
 * from the start values in the instance's slots. omc's own FMI functions are not used. */
#ifndef PYCOSIM_OMC_H
#define PYCOSIM_OMC_H

#include <setjmp.h>

#include "bindings.h"
#include "equations.h"

#include "fmi-export/fmu2_model_interface.h"
#include "gc/memory_pool.h"
#include "openmodelica.h"
#include "simulation/arrayIndex.h"
#include "simulation/jacobian_util.h"
#include "simulation/simulation_info_json.h"
#include "simulation/simulation_omc_assert.h"
#include "simulation/solver/delay.h"
#include "simulation/solver/initialization/initialization.h"
#include "simulation/solver/linearSystem.h"
#include "simulation/solver/mixedSystem.h"
#include "simulation/solver/model_help.h"
#include "simulation/solver/nonlinearSystem.h"
#include "simulation/solver/stateset.h"
#include "simulation/solver/synchronous.h"
#include "simulation_data.h"
#include "util/omc_error.h"
#include "util/omc_init.h"

#include "hooks.h"

/* In omc's generated omc_model_FMU.c and omc_model.c. */
void omc_model_setupDataStruc(DATA *data, threadData_t *thread);
void setDefaultStartValues(ModelInstance *fmi_instance);
void setStartValues(ModelInstance *fmi_instance);
fmi2Real getReal(ModelInstance *fmi_instance, const fmi2ValueReference reference);
fmi2Integer getInteger(ModelInstance *fmi_instance, const fmi2ValueReference reference);
fmi2Boolean getBoolean(ModelInstance *fmi_instance, const fmi2ValueReference reference);
fmi2String getString(ModelInstance *fmi_instance, const fmi2ValueReference reference);
fmi2Status setReal(ModelInstance *fmi_instance, const fmi2ValueReference reference, const fmi2Real value);
fmi2Status setInteger(ModelInstance *fmi_instance, const fmi2ValueReference reference, const fmi2Integer value);
fmi2Status setBoolean(ModelInstance *fmi_instance, const fmi2ValueReference reference, const fmi2Boolean value);
fmi2Status setString(ModelInstance *fmi_instance, const fmi2ValueReference reference, fmi2String value);
fmi2ValueReference mapInputReference2InputNumber(const fmi2ValueReference reference);
fmi2ValueReference mapOutputReference2OutputNumber(const fmi2ValueReference reference);

/* The exporter adds this to omc's omc_model_08bnd.c. */
void omc_model_followTunableParameters(DATA *data, threadData_t *thread);

enum { MOST_WARNINGS = 50, MOST_WAITING_MESSAGES = 16 };

typedef struct {
    LogLevel level;
    char *text;
} Message;

/* What is made at each initialisation. */
typedef struct {
    DATA data;
    MODEL_DATA model;
    SIMULATION_INFO info;
    ModelInstance fmi_instance; /* as much of omc's FMI instance as its generated accessors need */
    JACOBIAN jacobian;
    int n_stages_made, has_jacobian;

    double *margins, *crossings, *crossings_at_event;
    double *instants;       /* for each relation with time on one side and yet to pass: its other side */
    signed char *time_side; /* for each relation: 1 if its left side is the time, -1 if its right */
    double *guesses;        /* the Real variables at the last accepted point */
    char **strings;         /* the String variables and their pre(), between calls */
} Omc;

/* Owns omc's data and its memory pool. `omc` is NULL until an initialisation has succeeded, and is only
 * worked on inside `guarded`. */
struct Equations {
    Omc *omc;
    threadData_t thread;
    OMCMemPoolBlock *pool;
    double *start_values; /* the slots and texts that `omc` was made from */
    char **start_texts;
    double *tangent;

    int is_trial;         /* warnings and terminate() do not count */
    int is_in_event;      /* the relations may change */
    int starts_leniently; /* the initial values were found with assertions put off */
    int has_violation;    /* an assertion failed, or wanted to warn, while that did not count */
    int wants_end;        /* terminate() was called at the last trial point */
    char error_message[MESSAGE_SIZE];
    Message waiting[MOST_WAITING_MESSAGES];
    int n_waiting;
    uint64_t warnings[MOST_WARNINGS]; /* hashes of those that were given */
    int n_warnings;
};

static const OmcBindings *bindings_of(const Instance *instance) {
    return instance->model->generated;
}

#endif
