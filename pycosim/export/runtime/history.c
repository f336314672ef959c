/* The past of one delay().
 *
 * The past is interpolated by cubics that reach across no event, and the solver's steps are kept short
 * enough for that. A jump comes out of the delay as an event. */
#include "core.h"

enum { N_NODES = 4, FARTHEST_NODE = 12 };

/* A point adds nothing as a node if it is closer to the last one than this share of the step. */
#define INTERPOLATION_GAP 0.02
#define PREDICTION_GAP 0.1
#define SMALLEST_JUMP 1e-12          /* a share of the largest value so far */
#define SHORTEST_LIMITING_DELAY 1e-3 /* a share of the communication step; a shorter delay limits steps no further */

static double interpolate(const Point *nodes, int count, double time) {
    double differences[N_NODES];
    double value = 0;
    for (int i = 0; i < count; i++)
        differences[i] = nodes[i].value;
    for (int order = 1; order < count; order++)
        for (int i = count - 1; i >= order; i--)
            differences[i] = (differences[i] - differences[i - 1]) / (nodes[i].time - nodes[i - order].time);
    for (int i = count - 1; i >= 0; i--)
        value = differences[i] + (time - nodes[i].time) * value;
    return value;
}

/* The nearest point to one side that is far enough away to add something, or -1 if an event comes first. */
static int neighbour(const History *history, int from, int direction, double least_gap) {
    const Point *points = history->points;
    for (int i = from + direction; i >= 0 && i < history->count && abs(i - from) < FARTHEST_NODE; i += direction) {
        if (points[i].time == points[i - direction].time) break;
        if (fabs(points[i].time - points[from].time) >= least_gap) return i;
    }
    return -1;
}

/* Adds nodes from either side in turn. `right` is -1 where only the left has any. */
static int add_nodes(const History *history, Point *nodes, int count, int left, int right, double least_gap) {
    while (count < N_NODES && (left >= 0 || right >= 0)) {
        if (left >= 0) left = neighbour(history, left, -1, least_gap);
        if (left >= 0) nodes[count++] = history->points[left];
        if (count == N_NODES) break;
        if (right >= 0) right = neighbour(history, right, 1, least_gap);
        if (right >= 0) nodes[count++] = history->points[right];
    }
    return count;
}

static double value_at(const History *history, double then, Point now) {
    const Point *points = history->points;
    const int has_jump = history->next_jump < history->count;
    int low = history->first;
    int high = (has_jump ? history->next_jump : history->count) - 1;
    int count;
    Point nodes[N_NODES];
    if (then <= points[low].time) return points[low].value;
    if (then >= points[high].time) {
        if (has_jump || now.time <= points[high].time) return points[high].value;
        nodes[0] = points[high]; /* the delay is shorter than the step */
        nodes[1] = now;
        count = add_nodes(history, nodes, 2, high, -1, INTERPOLATION_GAP * (now.time - points[high].time));
        return interpolate(nodes, count, then);
    }
    while (high - low > 1) {
        const int middle = low + (high - low) / 2;
        if (points[middle].time <= then) low = middle;
        else high = middle;
    }
    nodes[0] = points[low];
    nodes[1] = points[high];
    count = add_nodes(history, nodes, 2, low, high, INTERPOLATION_GAP * (points[high].time - points[low].time));
    return interpolate(nodes, count, then);
}

static int reserve_points(History *history, int count) {
    Point *points;
    if (count <= history->capacity) return 1;
    points = realloc(history->points, 2 * (size_t)count * sizeof(Point));
    if (!points) return 0;
    history->points = points;
    history->capacity = 2 * count;
    return 1;
}

static int is_jump(const History *history, int i) {
    const Point *before = &history->points[i - 1];
    const Point *after = &history->points[i];
    return before->time == after->time && fabs(after->value - before->value) > SMALLEST_JUMP * history->scale;
}

static void append_point(History *history, double time) {
    const int had_jump = history->next_jump < history->count;
    if (!reserve_points(history, history->count + 1)) history->is_out_of_memory = 1;
    if (history->is_out_of_memory) return;
    history->points[history->count++] = (Point){time, history->value};
    history->scale = fmax(history->scale, fabs(history->value));
    if (had_jump) return;
    if (history->count > 1 && is_jump(history, history->count - 1)) history->next_jump = history->count - 1;
    else history->next_jump = history->count;
}

/* This acts only once half of the points are too old, so that moving the rest costs little. */
static void forget_old_points(History *history, double time) {
    const int old = history->count / 2 - FARTHEST_NODE;
    if (old < FARTHEST_NODE || history->points[history->count / 2].time >= time - history->longest_delay) return;
    if (history->next_jump <= history->count / 2) return;
    memmove(history->points, history->points + old, (history->count - old) * sizeof(Point));
    history->count -= old;
    history->next_jump -= old;
    history->first = history->first > old ? history->first - old : 0;
}

static void extend_history(History *history, double time) {
    while (history->count > history->first + 1 && history->points[history->count - 1].time > time)
        history->count--;
    if (history->next_jump > history->count) history->next_jump = history->count;
    if (history->count && history->points[history->count - 1].time >= time) return;
    forget_old_points(history, time);
    append_point(history, time);
}

/* Notes the value after an event. At the start time it replaces the first, which stands for all earlier times. */
static void mark_event(History *history, double time, int is_start) {
    if (is_start) {
        history->first = 0;
        history->next_jump = 0;
        history->count = 0;
    } else {
        extend_history(history, time);
    }
    append_point(history, time);
}

static double next_jump_time(const History *history) {
    return history->next_jump < history->count ? history->points[history->next_jump].time + history->delay : INFINITY;
}

static int has_fixed_delay(const History *history) {
    return history->delay == history->longest_delay;
}

/* A delay that grows faster than the time goes back across a jump. */
static double margin_to_last_jump(const History *history, double time) {
    if (!history->first) return INFINITY;
    return time + 4 * TIME_SLACK * fabs(time) - (history->points[history->first].time + history->delay);
}

/* A fixed delay's jumps are time events instead. */
static double margin_to_next_jump(const History *history, double time) {
    const double margin = fmin(next_jump_time(history) - time, margin_to_last_jump(history, time));
    return has_fixed_delay(history) || isinf(margin) ? 1 : margin;
}

/* Returns whether the delayed value has jumped. */
static int pass_jumps(History *history, double time) {
    const int first = history->first;
    while (margin_to_last_jump(history, time) < 0) {
        history->next_jump = history->first;
        do
            history->first--;
        while (history->first && !is_jump(history, history->first));
    }
    while (next_jump_time(history) <= time) {
        history->first = history->next_jump;
        do
            history->next_jump++;
        while (history->next_jump < history->count && !is_jump(history, history->next_jump));
    }
    return history->first != first;
}

/* How badly the past predicts the value after a step of `h`, as a share of what is allowed. Interpolating
 * will err far less than extrapolating does, the more so once later points have joined the first few. */
static double history_error(const History *history, double time, double h, double tolerance, double length) {
    static const double ALLOWANCE[N_NODES + 1] = {0, 1e4, 1e3, 1e2, 10};
    const double size = fmax(history->scale, fabs(history->value)) + ABSOLUTE_SHARE;
    Point nodes[N_NODES];
    int count;
    if (history->delay > 0 && h > fmax(history->delay, SHORTEST_LIMITING_DELAY * length)) return UNRESOLVED_ERROR;
    nodes[0] = history->points[history->count - 1];
    count = add_nodes(history, nodes, 1, history->count - 1, -1, PREDICTION_GAP * h);
    return fabs(history->value - interpolate(nodes, count, time)) / (ALLOWANCE[count] * tolerance * size);
}
