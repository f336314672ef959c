/* All of a model's delays. Each evaluation of the equations notes their arguments in the histories. */
#include "equations.h"
#include "history.c"

enum { RESTART_STEPS = 10, RESTART_ROUGHNESS = 1000 };

/* Control of the time between the pacing events. The errors are shares of what is allowed. */
#define PACE_SAFETY_FACTOR 0.8
#define PACE_GROWTH 3
#define PACE_NEGLIGIBLE_ERROR 1e-3
#define PACE_URGENT_ERROR 2
#define FULL_PACE_STEP 0.99              /* A solver step of this share of the pace is no longer one of a restart. */
#define FIRST_PACE_STEP 1e-5             /* a share of the shortest delay */
#define SHORTEST_PACE_STEP 1e-6          /* a share of the shortest delay */
#define SHORTEST_RELATIVE_PACE_STEP 1e-8 /* a share of the time */
#define LONGEST_PACE_STEP 0.01           /* a share of the run so far, if that is longer than the shortest delay */
#define PACE_SLACK 1e-9                  /* a share of the time */

#define EACH_HISTORY(instance)                                                                                    \
    for (History *history = (instance)->histories; history < (instance)->histories + (instance)->model->n_delays; \
         history++)

INTERNAL double delayed_value(const History *history, double time, double value, double delay) {
    return history->count && delay > 0 ? value_at(history, time - delay, (Point){time, value}) : value;
}

INTERNAL void delays_forget(Instance *instance) {
    EACH_HISTORY (instance)
        *history = (History){.points = history->points, .capacity = history->capacity};
}

INTERNAL void delays_start(Instance *instance) {
    EACH_HISTORY (instance)
        mark_event(history, instance->status.start_time, 1);
}

INTERNAL int delays_extend(Instance *instance) {
    EACH_HISTORY (instance) {
        extend_history(history, instance->slots[SLOT_TIME]);
        if (history->is_out_of_memory) return fail(instance, "Out of memory.");
    }
    return 1;
}

INTERNAL double delays_next_jump(const Instance *instance, double after) {
    double next = INFINITY;
    EACH_HISTORY (instance) {
        if (has_fixed_delay(history) && next_jump_time(history) > after) next = fmin(next, next_jump_time(history));
    }
    return next;
}

INTERNAL double delay_margin(const History *history, double time) {
    return margin_to_next_jump(history, time);
}

INTERNAL int delays_pass_jumps(Instance *instance, double instant) {
    int has_jumped = 0;
    EACH_HISTORY (instance) {
        if (instance->slots[SLOT_TIME] == instance->status.start_time) {
            if (history->points[0].value != history->value) has_jumped = 1;
            mark_event(history, instance->status.start_time, 1);
        }
        if (pass_jumps(history, instant)) has_jumped = 1;
    }
    return has_jumped;
}

INTERNAL void delays_end_event(Instance *instance) {
    const double now = instance->slots[SLOT_TIME];
    EACH_HISTORY (instance) {
        const int is_smooth =
            instance->status.pace.is_due && history->points[history->count - 1].value == history->value;
        if (!is_smooth) mark_event(history, now, now == instance->status.start_time);
    }
}

INTERNAL double delays_step_error(const Instance *instance, double h, double length) {
    double error = 0;
    EACH_HISTORY (instance)
        error = fmax(error,
                     history_error(history, instance->slots[SLOT_TIME], h, instance->solver.memory.tolerance, length));
    return error;
}

/* In Model Exchange the importer chooses the steps, and knows nothing of how closely the past has to be kept.
 * So time events set the pace. This looks at a completed step, and returns whether one is needed at once. */
INTERNAL int delays_watch_step(Instance *instance) {
    Pace *pace = &instance->status.pace;
    const double now = instance->slots[SLOT_TIME];
    const double h =
        instance->model->n_delays ? now - instance->histories->points[instance->histories->count - 1].time : 0;
    /* A multistep solver starts anew after each event, with rough steps that would ask for ever more events. */
    const int is_restarting = ++pace->steps_taken <= RESTART_STEPS && h < FULL_PACE_STEP * pace->step;
    const double error = h > 0 ? delays_step_error(instance, h, INFINITY) / (is_restarting ? RESTART_ROUGHNESS : 1) : 0;
    if (error > PACE_NEGLIGIBLE_ERROR) pace->limit = fmin(pace->limit, PACE_SAFETY_FACTOR * h / sqrt(sqrt(error)));
    pace->is_due =
        instance->model->n_delays && (error > PACE_URGENT_ERROR || now + PACE_SLACK * fabs(now) >= pace->instant);
    return pace->is_due;
}

/* After any other event, the past starts anew with short steps. */
INTERNAL double delays_next_pace(Instance *instance) {
    Pace *pace = &instance->status.pace;
    const double now = instance->slots[SLOT_TIME];
    double shortest = INFINITY;
    double longest_step;
    EACH_HISTORY (instance)
        if (history->longest_delay > 0) shortest = fmin(shortest, history->longest_delay);
    if (isinf(shortest)) {
        pace->instant = INFINITY;
        return INFINITY;
    }
    longest_step = fmax(shortest, LONGEST_PACE_STEP * (now - instance->status.start_time));
    pace->step =
        pace->is_due ? fmin(fmin(PACE_GROWTH * pace->step, pace->limit), longest_step) : FIRST_PACE_STEP * shortest;
    pace->step = fmax(pace->step, fmax(SHORTEST_PACE_STEP * shortest, SHORTEST_RELATIVE_PACE_STEP * fabs(now)));
    pace->limit = INFINITY;
    pace->is_due = 0;
    pace->steps_taken = 0;
    pace->instant = now + pace->step;
    return pace->instant;
}

/* An event only adds points, so taking it back needs only their number. */
INTERNAL void delays_transfer(Instance *instance, Archive *archive) {
    EACH_HISTORY (instance) {
        History copy = *history;
        copy.points = NULL;
        copy.capacity = 0;
        transfer(archive, &copy, sizeof copy);
        if (!reserve_points(history, copy.count)) archive->has_failed = 1;
        if (archive->has_failed) return;
        copy.points = history->points;
        copy.capacity = history->capacity;
        *history = copy;
        transfer(archive, history->points, (archive->is_whole || !copy.count ? copy.count : 1) * sizeof(Point));
    }
}
