/* Runs the model's kernels, and solves its algebraic loops on the way. */
#include "embedded.h"

enum { NEWTON_ITERATIONS = 100, NEWTON_HALVINGS = 40, NEWTON_ATTEMPTS = 7, DELAY_PASSES = 50 };

static void call(Instance *s, Kernel kernel, double *result) {
    const double *arguments[2] = {s->v, s->seeds};
    kernel(arguments, &result, NULL, NULL, 0);
}

static void run_stage(Instance *s, const Stage *stage) {
    call(s, stage->kernel, s->equations->result);
    for (int i = 0; i < stage->targets.count; i++) s->v[stage->targets.at[i]] = s->equations->result[i];
}

/* Leaves the residuals in s->equations->result, and the row scales in `scales`. */
static int factor_loop(Instance *s, const Loop *loop, double *scales) {
    int n = s->equations->loop_matrix.n = loop->unknowns.count;
    call(s, loop->kernel, s->equations->result);
    for (int i = 0; i < n; i++) {
        const double *row = s->equations->result + n + (size_t)i * n;
        double largest = 0;
        for (int j = 0; j < n; j++)
            if (fabs(row[j]) > largest) largest = fabs(row[j]);
        scales[i] = largest > 0 ? 1 / largest : 1;
        for (int j = 0; j < n; j++) s->equations->loop_matrix.a[(size_t)i * n + j] = row[j] * scales[i];
    }
    return matrix_factor(&s->equations->loop_matrix);
}

/* The Newton correction for the residuals in s->equations->result. Returns its size relative to `around`. */
static double correction(Instance *s, const double *scales, const double *around, double *step) {
    double size = 0;
    for (int i = 0; i < s->equations->loop_matrix.n; i++) step[i] = -s->equations->result[i] * scales[i];
    matrix_solve(&s->equations->loop_matrix, step);
    for (int i = 0; i < s->equations->loop_matrix.n; i++) size += fabs(step[i]) / (fabs(around[i]) + 1e-4);
    return size;
}

static void move_unknowns(Instance *s, const Loop *loop, const double *from, const double *step, double share) {
    for (int i = 0; i < loop->unknowns.count; i++) s->v[loop->unknowns.at[i]] = from[i] + share * step[i];
}

static int all_zero(const double *values, int n) {
    for (int i = 0; i < n; i++)
        if (values[i] != 0) return 0;
    return 1;
}

/* Damped by Deuflhard's test: the next correction, with the same Jacobian, must be smaller. */
static int newton(Instance *s, const Loop *loop, int damped) {
    int n = loop->unknowns.count;
    double *result = s->equations->result;
    double *from = s->equations->newton, *step = from + n, *scales = step + n;
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        double size, share = 1;
        int halvings = 0;
        for (int i = 0; i < n; i++) from[i] = s->v[loop->unknowns.at[i]];
        if (!factor_loop(s, loop, scales)) return !loop->linear && all_zero(result, n);
        size = correction(s, scales, from, step);
        if (!isfinite(size)) return 0;
        move_unknowns(s, loop, from, step, 1);
        if (loop->linear || size < 1e-11) return 1;
        for (;; halvings++) {
            call(s, loop->kernel, result);
            if (correction(s, scales, from, result) <= (damped ? (1 - share / 4) * size : DBL_MAX)) break;
            if (size < 1e-8) return 1; /* as near as rounding lets it come */
            if (halvings == NEWTON_HALVINGS) return 0;
            move_unknowns(s, loop, from, step, share /= 2);
        }
    }
    return 0;
}

static int solve_loop(Instance *s, const Loop *loop) {
    static const double NUDGES[NEWTON_ATTEMPTS] = {0, 0, 1e-3, 1, -1, 3, -3}; /* the second is undamped */
    int n = loop->unknowns.count;
    double *guess = s->equations->newton + 3 * n;
    for (int i = 0; i < n; i++) guess[i] = loop->linear ? 0 : s->v[loop->unknowns.at[i]];
    for (int attempt = 0; attempt < (loop->linear ? 1 : NEWTON_ATTEMPTS); attempt++) {
        for (int i = 0; i < n; i++)
            s->v[loop->unknowns.at[i]] = guess[i] + NUDGES[attempt] * (1 + 0.1 * i + fabs(guess[i]));
        if (newton(s, loop, attempt != 1)) return 1;
    }
    move_unknowns(s, loop, guess, guess, 0);
    s->equations->failed_loop = loop;
    return 0;
}

static int solve_loops(Instance *s, const Loops *loops) {
    for (int i = 0; i < loops->count; i++)
        if (!solve_loop(s, &loops->at[i])) return 0;
    return 1;
}

/* Returns whether a delayed value has changed. */
static int read_delays(Instance *s) {
    int has_changed = 0;
    for (int i = 0; i < s->model->n_delays; i++) {
        const Delay *delay = &kernels_of(s)->delays[i];
        History *history = &s->histories[i];
        double past;
        history->value = s->v[delay->value];
        history->delay = s->v[delay->time];
        history->longest_delay = s->v[delay->longest];
        past = history->count ? delayed_value(history, s->v[SLOT_TIME], history->value, history->delay) : s->v[delay->past];
        has_changed |= !(fabs(past - s->v[delay->past]) <= 1e-14 * fabs(past));
        s->v[delay->past] = past;
        s->v[delay->margin] = delay_margin(history, s->v[SLOT_TIME]);
    }
    return has_changed;
}

/* What is delayed, and by how much, may depend on the delayed values. So this repeats until they agree. */
INTERNAL int equations_values(Instance *s) {
    int solved, pass = 0;
    do {
        solved = solve_loops(s, &kernels_of(s)->loops);
        run_stage(s, &kernels_of(s)->values);
    } while (read_delays(s) && ++pass < DELAY_PASSES);
    return solved && pass < DELAY_PASSES;
}

INTERNAL int equations_rates(Instance *s, double *rates) {
    if (s->model->n_delays && !equations_values(s)) return 0;
    if (kernels_of(s)->loops.count && !solve_loops(s, &kernels_of(s)->loops)) return 0;
    call(s, kernels_of(s)->rates, rates);
    return 1;
}

static int first_rate_row(const Kernels *m) {
    int row = 0;
    for (int i = 0; i < m->loops.count; i++) row += m->loops.at[i].unknowns.count;
    return row;
}

/* The derivative along s->seeds, into s->equations->result. The loops must be solved, and their unknowns'
 * seeds zero: those follow from the implicit function theorem. */
static int evaluate_tangent(Instance *s) {
    const Kernels *m = kernels_of(s);
    int row = 0;
    for (int k = 0; k < m->loops.count; k++) {
        const Loop *loop = &m->loops.at[k];
        int n = loop->unknowns.count;
        double *step = s->equations->newton, *scales = step + n;
        if (!factor_loop(s, loop, scales)) {
            s->equations->failed_loop = loop;
            return 0;
        }
        call(s, m->tangent, s->equations->result);
        for (int i = 0; i < n; i++) step[i] = -s->equations->result[row + i] * scales[i];
        matrix_solve(&s->equations->loop_matrix, step);
        for (int i = 0; i < n; i++) s->seeds[loop->unknowns.at[i]] = step[i];
        row += n;
    }
    call(s, m->tangent, s->equations->result);
    return 1;
}
