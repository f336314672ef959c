/* All of a model's delays. Each evaluation of the equations notes their arguments in the histories. */
#include "equations.h"
#include "history.c"

enum { RESTART_STEPS = 10, RESTART_ROUGHNESS = 1000 };

#define EACH_HISTORY(s) for (History *history = (s)->histories; history < (s)->histories + (s)->model->n_delays; history++)

INTERNAL double delayed_value(const History *history, double time, double value, double delay) {
    return history->count && delay > 0 ? value_at(history, time - delay, (Point){time, value}) : value;
}

INTERNAL void delays_forget(Instance *s) {
    EACH_HISTORY(s) *history = (History){.points = history->points, .capacity = history->capacity};
}

INTERNAL void delays_start(Instance *s) { EACH_HISTORY(s) mark_event(history, s->status.start_time, 1); }

INTERNAL int delays_extend(Instance *s) {
    EACH_HISTORY(s) {
        extend_history(history, s->v[SLOT_TIME]);
        if (history->is_out_of_memory) return fail(s, "Out of memory.");
    }
    return 1;
}

INTERNAL double delays_next_jump(const Instance *s, double after) {
    double next = INFINITY;
    EACH_HISTORY(s) {
        if (has_fixed_delay(history) && next_jump_time(history) > after) next = fmin(next, next_jump_time(history));
    }
    return next;
}

INTERNAL double delay_margin(const History *history, double time) { return margin_to_next_jump(history, time); }

INTERNAL int delays_pass_jumps(Instance *s, double instant) {
    int has_jumped = 0;
    EACH_HISTORY(s) {
        if (s->v[SLOT_TIME] == s->status.start_time) {
            has_jumped |= history->points[0].value != history->value;
            mark_event(history, s->status.start_time, 1);
        }
        has_jumped |= pass_jumps(history, instant);
    }
    return has_jumped;
}

INTERNAL void delays_end_event(Instance *s) {
    const double now = s->v[SLOT_TIME];
    EACH_HISTORY(s) {
        const int is_smooth = s->status.pace.is_due && history->points[history->count - 1].value == history->value;
        if (!is_smooth) mark_event(history, now, now == s->status.start_time);
    }
}

INTERNAL double delays_step_error(const Instance *s, double h, double length) {
    double error = 0;
    EACH_HISTORY(s) error = fmax(error, history_error(history, s->v[SLOT_TIME], h, s->solver.memory.tolerance, length));
    return error;
}

/* In Model Exchange the importer chooses the steps, and knows nothing of how closely the past has to be kept.
 * So time events set the pace. This looks at a completed step, and returns whether one is needed at once. */
INTERNAL int delays_watch_step(Instance *s) {
    Pace *pace = &s->status.pace;
    const double now = s->v[SLOT_TIME];
    const double h = s->model->n_delays ? now - s->histories->points[s->histories->count - 1].time : 0;
    /* A multistep solver starts anew after each event, with rough steps that would ask for ever more events. */
    const int is_restarting = ++pace->steps_taken <= RESTART_STEPS && h < 0.99 * pace->step;
    const double error = h > 0 ? delays_step_error(s, h, INFINITY) / (is_restarting ? RESTART_ROUGHNESS : 1) : 0;
    if (error > 1e-3) pace->limit = fmin(pace->limit, 0.8 * h / sqrt(sqrt(error)));
    pace->is_due = s->model->n_delays && (error > 2 || now + 1e-9 * fabs(now) >= pace->instant);
    return pace->is_due;
}

/* After any other event, the past starts anew with short steps. */
INTERNAL double delays_next_pace(Instance *s) {
    Pace *pace = &s->status.pace;
    const double now = s->v[SLOT_TIME];
    double shortest = INFINITY, longest_step;
    EACH_HISTORY(s) if (history->longest_delay > 0) shortest = fmin(shortest, history->longest_delay);
    if (isinf(shortest)) return pace->instant = INFINITY;
    longest_step = fmax(shortest, 0.01 * (now - s->status.start_time));
    pace->step = pace->is_due ? fmin(fmin(3 * pace->step, pace->limit), longest_step) : 1e-5 * shortest;
    pace->step = fmax(pace->step, fmax(1e-6 * shortest, 1e-8 * fabs(now)));
    pace->limit = INFINITY;
    pace->is_due = pace->steps_taken = 0;
    return pace->instant = now + pace->step;
}

/* An event only adds points, so taking it back needs only their number. */
INTERNAL void delays_transfer(Instance *s, Archive *archive) {
    EACH_HISTORY(s) {
        History copy = *history;
        copy.points = NULL;
        copy.capacity = 0;
        transfer(archive, &copy, sizeof copy);
        archive->has_failed |= !reserve_points(history, copy.count);
        if (archive->has_failed) return;
        copy.points = history->points;
        copy.capacity = history->capacity;
        *history = copy;
        transfer(archive, history->points, (archive->is_whole || !copy.count ? copy.count : 1) * sizeof(Point));
    }
}
