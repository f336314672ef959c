/* Runs the model's kernels, and solves its algebraic loops on the way. */
#include "embedded.h"

enum { NEWTON_ITERATIONS = 100, NEWTON_HALVINGS = 40, NEWTON_ATTEMPTS = 7, DELAY_PASSES = 50 };

/* The sizes of a Newton correction are relative to the unknowns, each taken as at least UNKNOWN_FLOOR. */
#define UNKNOWN_FLOOR 1e-4
#define CONVERGED_CORRECTION 1e-11
#define ROUNDING_CORRECTION 1e-8 /* A correction this small that does not shrink is rounding noise. */
#define NUDGE_SPREAD 0.1         /* Each unknown is nudged a little differently, to break symmetries. */
#define DELAY_PRECISION 1e-14

static void call_kernel(Instance *instance, Kernel kernel, double *result) {
    const double *arguments[2] = {instance->slots, instance->seeds};
    kernel(arguments, &result, NULL, NULL, 0);
}

static void run_stage(Instance *instance, const Stage *stage) {
    call_kernel(instance, stage->kernel, instance->equations->result);
    for (int i = 0; i < stage->targets.count; i++)
        instance->slots[stage->targets.at[i]] = instance->equations->result[i];
}

/* Leaves the residuals in instance->equations->result, and the row scales in `scales`. */
static int factor_loop(Instance *instance, const Loop *loop, double *scales) {
    const int n = loop->unknowns.count;
    instance->equations->loop_matrix.size = n;
    call_kernel(instance, loop->kernel, instance->equations->result);
    for (int i = 0; i < n; i++) {
        const double *row = instance->equations->result + n + (size_t)i * n;
        double largest = 0;
        for (int j = 0; j < n; j++)
            if (fabs(row[j]) > largest) largest = fabs(row[j]);
        scales[i] = largest > 0 ? 1 / largest : 1;
        for (int j = 0; j < n; j++)
            instance->equations->loop_matrix.entries[(size_t)i * n + j] = row[j] * scales[i];
    }
    return matrix_factor(&instance->equations->loop_matrix);
}

/* The Newton correction for the residuals in instance->equations->result. Returns its size relative to `around`. */
static double correction(Instance *instance, const double *scales, const double *around, double *step) {
    double size = 0;
    for (int i = 0; i < instance->equations->loop_matrix.size; i++)
        step[i] = -instance->equations->result[i] * scales[i];
    matrix_solve(&instance->equations->loop_matrix, step);
    for (int i = 0; i < instance->equations->loop_matrix.size; i++)
        size += fabs(step[i]) / (fabs(around[i]) + UNKNOWN_FLOOR);
    return size;
}

static void move_unknowns(Instance *instance, const Loop *loop, const double *from, const double *step, double share) {
    for (int i = 0; i < loop->unknowns.count; i++)
        instance->slots[loop->unknowns.at[i]] = from[i] + share * step[i];
}

static int all_zero(const double *values, int n) {
    for (int i = 0; i < n; i++)
        if (values[i] != 0) return 0;
    return 1;
}

/* Newton's method is damped by Deuflhard's test: the next correction, with the same Jacobian, must be smaller. */
static int newton(Instance *instance, const Loop *loop, int damped) {
    int n = loop->unknowns.count;
    double *result = instance->equations->result;
    double *from = instance->equations->newton;
    double *step = from + n;
    double *scales = step + n;
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        double size;
        double share = 1;
        int halvings = 0;
        for (int i = 0; i < n; i++)
            from[i] = instance->slots[loop->unknowns.at[i]];
        if (!factor_loop(instance, loop, scales)) return !loop->linear && all_zero(result, n);
        size = correction(instance, scales, from, step);
        if (!isfinite(size)) return 0;
        move_unknowns(instance, loop, from, step, 1);
        if (loop->linear || size < CONVERGED_CORRECTION) return 1;
        for (;; halvings++) {
            call_kernel(instance, loop->kernel, result);
            if (correction(instance, scales, from, result) <= (damped ? (1 - share / 4) * size : DBL_MAX)) break;
            if (size < ROUNDING_CORRECTION) return 1;
            if (halvings == NEWTON_HALVINGS) return 0;
            share /= 2;
            move_unknowns(instance, loop, from, step, share);
        }
    }
    return 0;
}

static int solve_loop(Instance *instance, const Loop *loop) {
    static const double NUDGES[NEWTON_ATTEMPTS] = {0, 0, 1e-3, 1, -1, 3, -3}; /* the second is undamped */
    int n = loop->unknowns.count;
    double *guess = instance->equations->newton + 3 * n;
    for (int i = 0; i < n; i++)
        guess[i] = loop->linear ? 0 : instance->slots[loop->unknowns.at[i]];
    for (int attempt = 0; attempt < (loop->linear ? 1 : NEWTON_ATTEMPTS); attempt++) {
        for (int i = 0; i < n; i++)
            instance->slots[loop->unknowns.at[i]] =
                guess[i] + NUDGES[attempt] * (1 + NUDGE_SPREAD * i + fabs(guess[i]));
        if (newton(instance, loop, attempt != 1)) return 1;
    }
    move_unknowns(instance, loop, guess, guess, 0);
    instance->equations->failed_loop = loop;
    return 0;
}

static int solve_loops(Instance *instance, const Loops *loops) {
    for (int i = 0; i < loops->count; i++)
        if (!solve_loop(instance, &loops->at[i])) return 0;
    return 1;
}

/* Returns whether a delayed value has changed. */
static int read_delays(Instance *instance) {
    int has_changed = 0;
    for (int i = 0; i < instance->model->n_delays; i++) {
        const Delay *delay = &kernels_of(instance)->delays[i];
        History *history = &instance->histories[i];
        double past;
        history->value = instance->slots[delay->value];
        history->delay = instance->slots[delay->time];
        history->longest_delay = instance->slots[delay->longest];
        past = history->count ? delayed_value(history, instance->slots[SLOT_TIME], history->value, history->delay)
                              : instance->slots[delay->past];
        if (!(fabs(past - instance->slots[delay->past]) <= DELAY_PRECISION * fabs(past))) has_changed = 1;
        instance->slots[delay->past] = past;
        instance->slots[delay->margin] = delay_margin(history, instance->slots[SLOT_TIME]);
    }
    return has_changed;
}

/* What is delayed, and by how much, may depend on the delayed values. So this repeats until they agree. */
INTERNAL int equations_values(Instance *instance) {
    int solved;
    int pass = 0;
    do {
        solved = solve_loops(instance, &kernels_of(instance)->loops);
        run_stage(instance, &kernels_of(instance)->values);
    } while (read_delays(instance) && ++pass < DELAY_PASSES);
    return solved && pass < DELAY_PASSES;
}

INTERNAL int equations_rates(Instance *instance, double *rates) {
    if (instance->model->n_delays && !equations_values(instance)) return 0;
    if (kernels_of(instance)->loops.count && !solve_loops(instance, &kernels_of(instance)->loops)) return 0;
    call_kernel(instance, kernels_of(instance)->rates, rates);
    return 1;
}

static int first_rate_row(const Kernels *kernels) {
    int row = 0;
    for (int i = 0; i < kernels->loops.count; i++)
        row += kernels->loops.at[i].unknowns.count;
    return row;
}

/* The derivative along instance->seeds, into instance->equations->result. The loops must be solved, and their unknowns'
 * seeds zero: those follow from the implicit function theorem. */
static int evaluate_tangent(Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    int row = 0;
    for (int k = 0; k < kernels->loops.count; k++) {
        const Loop *loop = &kernels->loops.at[k];
        int n = loop->unknowns.count;
        double *step = instance->equations->newton;
        double *scales = step + n;
        if (!factor_loop(instance, loop, scales)) {
            instance->equations->failed_loop = loop;
            return 0;
        }
        call_kernel(instance, kernels->tangent, instance->equations->result);
        for (int i = 0; i < n; i++)
            step[i] = -instance->equations->result[row + i] * scales[i];
        matrix_solve(&instance->equations->loop_matrix, step);
        for (int i = 0; i < n; i++)
            instance->seeds[loop->unknowns.at[i]] = step[i];
        row += n;
    }
    call_kernel(instance, kernels->tangent, instance->equations->result);
    return 1;
}
