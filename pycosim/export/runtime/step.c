/* Co-Simulation: the model's equations as the solver's problem, and what happens at a communication point. */
#include "equations.h"

/* An importer's communication point may differ from ours by these shares of the step and of the time. */
#define STEP_ROUNDING 1e-6
#define TIME_ROUNDING 1e-9

INTERNAL void problem_read_states(Instance *instance, double *states) {
    const Model *model = instance->model;
    for (int i = 0; i < model->states.count; i++) {
        states[i] = instance->slots[model->states.at[i]];
        instance->solver.nominals[i] = instance->slots[model->nominals.at[i]];
    }
}

INTERNAL void problem_move_to(Instance *instance, double time, const double *states) {
    const Model *model = instance->model;
    instance->slots[SLOT_TIME] = time;
    for (int i = 0; i < model->states.count; i++)
        instance->slots[model->states.at[i]] = states[i];
    if (instance->status.ramped) {
        const double age = time - instance->status.ramp_start;
        for (int i = 0; i < model->real_inputs.count; i++) {
            const Ramp *ramp = &instance->ramps[i];
            instance->slots[model->real_inputs.at[i]] =
                ramp->value + age * (ramp->first_derivative + age * ramp->second_derivative / 2);
        }
    }
}

INTERNAL int problem_rates(Instance *instance, double *rates) {
    return equations_rates(instance, rates);
}
INTERNAL int problem_margins(Instance *instance, double *margins) {
    return equations_margins(instance, margins);
}
INTERNAL int problem_jacobian(Instance *instance, double h) {
    return equations_jacobian(instance, h);
}
INTERNAL void problem_keep_guesses(Instance *instance) {
    equations_keep_guesses(instance);
}
INTERNAL void problem_restore_guesses(Instance *instance) {
    equations_restore_guesses(instance);
}
INTERNAL double problem_step_error(Instance *instance, double h) {
    return delays_step_error(instance, h, instance->solver.length);
}
INTERNAL int problem_handle_event(Instance *instance) {
    return equations_handle_event(instance);
}
INTERNAL int problem_has_ended(Instance *instance) {
    return instance->status.terminate;
}
INTERNAL const char *problem_state_name(Instance *instance, int state) {
    return instance->model->state_names[state];
}
INTERNAL const char *problem_margin_place(Instance *instance, int margin) {
    return equations_margin_place(instance, margin);
}

INTERNAL double problem_next_event_time(Instance *instance) {
    return instance->model->has_events ? equations_next_event_time(instance) : INFINITY;
}

INTERNAL StepOutcome problem_complete_step(Instance *instance, int event_may_follow) {
    instance->status.stale = 1;
    if (!equations_complete_step(instance, event_may_follow)) return STEP_FAILED;
    return instance->status.terminate || instance->status.wants_event ? STEP_STOPS_FOR_EVENT : STEP_DONE;
}

INTERNAL int problem_fail(Instance *instance, const char *message, int evaluation_failed) {
    const char *error_message = evaluation_failed ? equations_error(instance) : NULL;
    return fail(instance, "%s", error_message ? error_message : message);
}

/* At a communication point the inputs may still change, so the event there can be taken back
 * until the next step starts. A sampled model thus sees the inputs of its own instant. */
INTERNAL int handle_event_at_communication_point(Instance *instance) {
    if (!equations_event_is_due(instance)) return 1;
    return (instance->model->has_side_effects || remember_before_event(instance)) && equations_handle_event(instance);
}

/* An event that cannot be taken back waits instead, if the importer has been setting inputs.
 * A parameter that changes ends the wait as an input does, because what follows from it must be up to date. */
INTERNAL int awaits_inputs(const Instance *instance) {
    const Status *status = &instance->status;
    return instance->model->has_side_effects && instance->model->has_events && status->mode == MODE_STEP &&
           status->inputs_set_before && !status->inputs_set && !status->inputs_changed;
}

static int check_step(Instance *instance, const char *function, double time, double length) {
    const double now = instance->slots[SLOT_TIME];
    const double stop = instance->status.stop_time;
    if (!(length > 0) || !isfinite(length) || time + length == time)
        return fail(instance, "%s: the step must be positive, but is %.17g.", function, length);
    if (!(fabs(time - now) <= STEP_ROUNDING * length + TIME_ROUNDING * fabs(now)))
        return fail(instance, "%s: expected the communication point %.17g, got %.17g.", function, now, time);
    if (time + length > stop + STEP_ROUNDING * length + TIME_ROUNDING * fabs(time))
        return fail(instance, "%s: the step ends at %.17g, after the stop time %.17g.", function, time + length, stop);
    return 1;
}

/* Handles an event that is due at the communication point, and tests the assertions there. */
static int settle(Instance *instance) {
    if (!instance->model->has_events && !instance->model->completes_every_step) return 1;
    return refresh(instance) && equations_check(instance);
}

INTERNAL int do_step(Instance *instance, const char *function, double time, double length) {
    const Model *model;
    Status *status;
    if (!require_mode(instance, MODE_STEP, function) || !check_step(instance, function, time, length)) return 0;
    if (!apply_parameters(instance) || !settle(instance)) return 0;
    model = instance->model;
    status = &instance->status;
    status->tentative = 0;
    status->inputs_set_before = status->inputs_set;
    status->inputs_set = 0;
    if (!status->terminate) {
        instance->slots[SLOT_TIME] = time;
        status->ramp_start = time;
        for (int i = 0; i < model->real_inputs.count && status->ramped; i++)
            instance->ramps[i].value = instance->slots[model->real_inputs.at[i]];
        instance->solver.may_reuse_rates =
            !model->has_events && !model->has_loops && !model->has_side_effects && !status->ramped;
        if (!solver_advance(&instance->solver, time, length, TIME_SLACK * fabs(time + length))) return 0;
    }
    if (status->ramped) forget_ramps(instance);
    status->ramped = 0;
    if (!awaits_inputs(instance) && !settle(instance)) return 0;
    if (status->terminate) status->mode = MODE_ENDED;
    announce_end(instance);
    return 1;
}
