/* Co-Simulation: the model's equations as the solver's problem, and what happens at a communication point. */
#include "equations.h"

INTERNAL void problem_read_states(Instance *s, double *states) {
    const Model *m = s->model;
    for (int i = 0; i < m->states.count; i++) {
        states[i] = s->v[m->states.at[i]];
        s->solver.nominals[i] = s->v[m->nominals.at[i]];
    }
}

INTERNAL void problem_move_to(Instance *s, double time, const double *states) {
    const Model *m = s->model;
    s->v[SLOT_TIME] = time;
    for (int i = 0; i < m->states.count; i++) s->v[m->states.at[i]] = states[i];
    if (s->status.ramped) {
        const double age = time - s->status.ramp_start;
        for (int i = 0; i < m->real_inputs.count; i++) {
            const double *ramp = s->ramps + 3 * i;
            s->v[m->real_inputs.at[i]] = ramp[0] + age * (ramp[1] + age * ramp[2] / 2);
        }
    }
}

INTERNAL int problem_rates(Instance *s, double *rates) { return equations_rates(s, rates); }
INTERNAL int problem_margins(Instance *s, double *margins) { return equations_margins(s, margins); }
INTERNAL int problem_jacobian(Instance *s, double h) { return equations_jacobian(s, h); }
INTERNAL void problem_keep_guesses(Instance *s) { equations_keep_guesses(s); }
INTERNAL void problem_restore_guesses(Instance *s) { equations_restore_guesses(s); }
INTERNAL double problem_step_error(Instance *s, double h) { return delays_step_error(s, h, s->solver.length); }
INTERNAL int problem_handle_event(Instance *s) { return equations_handle_event(s); }
INTERNAL int problem_has_ended(Instance *s) { return s->status.terminate; }
INTERNAL const char *problem_state_name(Instance *s, int state) { return s->model->state_names[state]; }
INTERNAL const char *problem_margin_place(Instance *s, int margin) { return equations_margin_place(s, margin); }

INTERNAL double problem_next_event_time(Instance *s) {
    return s->model->has_events ? equations_next_event_time(s) : INFINITY;
}

INTERNAL StepOutcome problem_complete_step(Instance *s, int event_may_follow) {
    s->status.stale = 1;
    if (!equations_complete_step(s, event_may_follow)) return STEP_FAILED;
    return s->status.terminate || s->status.wants_event ? STEP_STOPS_FOR_EVENT : STEP_DONE;
}

INTERNAL int problem_fail(Instance *s, const char *message, int evaluation_failed) {
    const char *complaint = evaluation_failed ? equations_complaint(s) : NULL;
    return fail(s, "%s", complaint ? complaint : message);
}

/* At a communication point the inputs may still change, so the event there can be taken back
 * until the next step starts. A sampled model thus sees the inputs of its own instant. */
INTERNAL int handle_event_at_communication_point(Instance *s) {
    if (!equations_event_is_due(s)) return 1;
    return (s->model->has_side_effects || remember_before_event(s)) && equations_handle_event(s);
}

/* An event that cannot be taken back waits instead, if the importer has been setting inputs. */
INTERNAL int awaits_inputs(const Instance *s) {
    const Status *status = &s->status;
    return s->model->has_side_effects && s->model->has_events && status->mode == MODE_STEP &&
           status->inputs_set_before && !status->inputs_set;
}

static int check_step(Instance *s, const char *function, double time, double length) {
    const double now = s->v[SLOT_TIME], stop = s->status.stop_time;
    if (!(length > 0) || !isfinite(length) || time + length == time)
        return fail(s, "%s: the step must be positive, but is %.17g.", function, length);
    if (!(fabs(time - now) <= 1e-6 * length + 1e-9 * fabs(now)))
        return fail(s, "%s: expected the communication point %.17g, got %.17g.", function, now, time);
    if (time + length > stop + 1e-6 * length + 1e-9 * fabs(time))
        return fail(s, "%s: the step ends at %.17g, after the stop time %.17g.", function, time + length, stop);
    return 1;
}

static int settle(Instance *s) {
    if (!s->model->has_events && !s->model->completes_every_step) return 1;
    return refresh(s) && equations_check(s);
}

INTERNAL int do_step(Instance *s, const char *function, double time, double length) {
    const Model *m;
    Status *status;
    if (!allowed(s, MODE_STEP, function) || !check_step(s, function, time, length)) return 0;
    if (!apply_parameters(s) || !settle(s)) return 0;
    m = s->model;
    status = &s->status;
    status->tentative = 0;
    status->inputs_set_before = status->inputs_set;
    status->inputs_set = 0;
    if (!status->terminate) {
        s->v[SLOT_TIME] = status->ramp_start = time;
        for (int i = 0; i < m->real_inputs.count && status->ramped; i++) s->ramps[3 * i] = s->v[m->real_inputs.at[i]];
        s->solver.may_reuse_rates = !m->has_events && !m->has_loops && !m->has_side_effects && !status->ramped;
        if (!solver_advance(&s->solver, time, length, TIME_SLACK * fabs(time + length))) return 0;
    }
    if (status->ramped) memset(s->ramps, 0, 3 * m->real_inputs.count * sizeof(double));
    status->ramped = 0;
    if (!awaits_inputs(s) && !settle(s)) return 0;
    if (status->terminate) status->mode = MODE_ENDED;
    announce_end(s);
    return 1;
}
