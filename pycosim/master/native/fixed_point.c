/* Solves x = g(x), as in fixed_point.py, with each sum in the same order. Only executor.c includes this. */

/* The same constants as there; the tests hold both to the same bits. */
enum { MOST_ITERATIONS = 50, MOST_HALVINGS = 12 };
#define SLOW_CONTRACTION 0.25
#define SMALLEST_SCALE 1e-12
#define DIFFERENCE_STEP 1e-7

static bool evaluate(const Solve *loop, Program *program, const double *x, double *outcome) {
    for (int i = 0; i < loop->count; i++) program->slots[loop->guesses[i]] = x[i];
    if (!perform_group(&loop->inner, program)) return false;
    for (int i = 0; i < loop->count; i++) outcome[i] = program->slots[loop->outcomes[i]];
    return true;
}

/* A NaN passes through it, as through NumPy's maximum. */
static inline double larger(double one, double other) { return one >= other || isnan(one) ? one : other; }

static double misfit_of(const double *x, const double *outcome, const double *scale, int n) {
    double worst = 0;
    for (int i = 0; i < n; i++) worst = larger(worst, fabs(outcome[i] - x[i]) / scale[i]);
    return worst;
}

/* By Gauss and Jordan. `rows` holds the matrix beside the identity. Returns whether the inverse is usable. */
static bool invert(double *rows, double *inverse, int n) {
    const size_t width = 2 * (size_t)n;
    for (int k = 0; k < n; k++) {
        double *pivot_row = rows + k * width, pivot;
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(rows[i * width + k]) > fabs(rows[best * width + k])) best = i;
        pivot = rows[best * width + k];
        if (pivot == 0 || !isfinite(pivot)) return false;
        for (size_t j = 0; j < width; j++) {
            const double value = rows[best * width + j];
            rows[best * width + j] = pivot_row[j];
            pivot_row[j] = value / pivot;
        }
        for (int i = 0; i < n; i++) {
            const double factor = rows[i * width + k];
            for (size_t j = 0; j < width && i != k; j++) rows[i * width + j] -= factor * pivot_row[j];
        }
    }
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            const double entry = rows[i * width + n + j];
            if (!isfinite(entry) || (i == j && fabs(entry) * DIFFERENCE_STEP >= 1)) return false;
            inverse[i * n + j] = entry;
        }
    return true;
}

static bool renew_inverse(const Solve *loop, Program *program, const double *scale, double *moved, double *moved_outcome,
                          double *rows) {
    const int n = loop->count;
    const size_t width = 2 * (size_t)n;
    double largest_scale = 0;
    memset(rows, 0, n * width * sizeof(double));
    for (int i = 0; i < n; i++) {
        rows[i * width + i] = 1;
        rows[i * width + n + i] = 1;
        largest_scale = larger(largest_scale, scale[i]);
    }
    for (int column = 0; column < n; column++) {
        if (!loop->is_real[column]) continue;
        memcpy(moved, loop->x, n * sizeof(double));
        moved[column] += DIFFERENCE_STEP * (scale[column] > SMALLEST_SCALE ? scale[column] : largest_scale);
        if (!evaluate(loop, program, moved, moved_outcome)) return false;
        for (int i = 0; i < n; i++)
            if (loop->is_real[i])
                rows[i * width + column] -= (moved_outcome[i] - loop->outcome[i]) / (moved[column] - loop->x[column]);
    }
    *loop->has_inverse = invert(rows, loop->inverse, n);
    return true;
}

static void newton_step(const Solve *loop, double *step) {
    const int n = loop->count;
    for (int i = 0; i < n; i++) {
        step[i] = loop->outcome[i] - loop->x[i];
        for (int j = 0; j < n && *loop->has_inverse; j++) {
            const double term = loop->inverse[i * n + j] * (loop->outcome[j] - loop->x[j]);
            step[i] = j ? step[i] + term : term;
        }
    }
}

static bool solve(const Operation *operation, Program *program) {
    const Solve *loop = &operation->solve;
    const int n = loop->count;
    double *x = loop->x, *outcome = loop->outcome;
    double *scale = loop->work, *step = scale + n, *trial = step + n, *trial_outcome = trial + n;
    bool has_new_jacobian = false, are_real = true;
    for (int i = 0; i < n; i++) {
        x[i] = program->slots[loop->guesses[i]];
        if (!loop->is_real[i]) are_real = false;
    }
    if (!evaluate(loop, program, x, outcome)) return false;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        double misfit, trial_misfit = NAN;
        for (int i = 0; i < n; i++) scale[i] = larger(loop->scale[i], larger(fabs(x[i]), fabs(outcome[i])));
        misfit = misfit_of(x, outcome, scale, n);
        if (misfit <= loop->tolerance) {
            memcpy(loop->scale, scale, n * sizeof(double));
            return true;
        }
        newton_step(loop, step);
        for (int halving = 0; halving < (has_new_jacobian ? MOST_HALVINGS : 1); halving++) {
            for (int i = 0; i < n; i++) trial[i] = loop->is_real[i] ? x[i] + step[i] : outcome[i];
            if (!evaluate(loop, program, trial, trial_outcome)) return false;
            trial_misfit = misfit_of(trial, trial_outcome, scale, n);
            if (trial_misfit < misfit) break;
            for (int i = 0; i < n; i++) step[i] /= 2;
        }
        if (trial_misfit < misfit || has_new_jacobian || !are_real) {
            memcpy(x, trial, n * sizeof(double));
            memcpy(outcome, trial_outcome, n * sizeof(double));
        }
        has_new_jacobian = trial_misfit > misfit * SLOW_CONTRACTION;
        if (has_new_jacobian &&
            !(renew_inverse(loop, program, scale, trial, trial_outcome, trial_outcome + n) && evaluate(loop, program, x, outcome)))
            return false;
    }
    return report(operation, program, 0);
}
