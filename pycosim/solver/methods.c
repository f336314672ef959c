/* One trial step of the two methods with error control.
 *
 * Dormand and Prince's explicit pair 5(4), and Hairer and Wanner's Rosenbrock method RODAS 4(3)
 * for stiff stretches. Both are one-step methods, so inputs that jump at each communication
 * point cost no restart. */
#include "solver.h"

static int dormand_prince(Solver *solver, double h) {
    const int n = solver->n_states;
    const double *x = solver->states;
    const double *k1 = solver->rate;
    double *k2 = solver->stage_rates;
    double *k3 = k2 + n;
    double *k4 = k3 + n;
    double *k5 = k4 + n;
    double *k6 = k5 + n;
    double *k7 = solver->next_rate;
    double *y = solver->stage;
    double rate_change = 0;
    double state_change = 0;
    int i;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h / 5 * k1[i];
    if (!rates_at(solver, h / 5, y, k2)) return 0;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h * (3. / 40 * k1[i] + 9. / 40 * k2[i]);
    if (!rates_at(solver, h * 0.3, y, k3)) return 0;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h * (44. / 45 * k1[i] - 56. / 15 * k2[i] + 32. / 9 * k3[i]);
    if (!rates_at(solver, h * 0.8, y, k4)) return 0;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h * (19372. / 6561 * k1[i] - 25360. / 2187 * k2[i] + 64448. / 6561 * k3[i] - 212. / 729 * k4[i]);
    if (!rates_at(solver, h * (8. / 9), y, k5)) return 0;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h * (9017. / 3168 * k1[i] - 355. / 33 * k2[i] + 46732. / 5247 * k3[i] + 49. / 176 * k4[i] -
                           5103. / 18656 * k5[i]);
    if (!rates_at(solver, h, y, k6)) return 0;
    for (i = 0; i < n; i++)
        solver->next[i] = x[i] + h * (35. / 384 * k1[i] + 500. / 1113 * k3[i] + 125. / 192 * k4[i] -
                                      2187. / 6784 * k5[i] + 11. / 84 * k6[i]);
    if (!rates_at(solver, h, solver->next, k7)) return 0;
    for (i = 0; i < n; i++) {
        solver->error[i] = h * (71. / 57600 * k1[i] - 71. / 16695 * k3[i] + 71. / 1920 * k4[i] -
                                17253. / 339200 * k5[i] + 22. / 525 * k6[i] - 1. / 40 * k7[i]);
        rate_change += (k7[i] - k6[i]) * (k7[i] - k6[i]);
        state_change += (solver->next[i] - y[i]) * (solver->next[i] - y[i]);
    }
    solver->stiffness = state_change > 0 ? h * sqrt(rate_change / state_change) : 0;
    return 1;
}

static int update_jacobian(Solver *solver, double h) {
    const int count = solver->pattern.column_starts[solver->n_states] + solver->n_states;
    if (!problem_jacobian(solver->problem, h)) return 0;
    for (int at = 0; at < count; at++)
        if (!isfinite(solver->jacobian[at])) solver->jacobian[at] = 0; /* the slope of a root at zero */
    solver->has_jacobian = 1;
    return 1;
}

static int factor_step_matrix(Solver *solver, double h) {
    const Pattern *pattern = &solver->pattern;
    double *a = solver->step_matrix.entries;
    size_t n = solver->n_states;
    memset(a, 0, n * n * sizeof(double));
    solver->stiffness = 0;
    for (size_t j = 0; j < n; j++) {
        double sum = 0;
        for (int at = pattern->column_starts[j]; at < pattern->column_starts[j + 1]; at++) {
            a[pattern->rows[at] * n + j] = -solver->jacobian[at];
            sum += fabs(solver->jacobian[at]);
        }
        a[j * n + j] += 4 / h;
        solver->stiffness = fmax(solver->stiffness, h * sum);
    }
    return matrix_factor(&solver->step_matrix);
}

static int rodas(Solver *solver, double h) {
    static const double A[6][5] = {{0},
                                   {1.544},
                                   {0.9466785280815826, 0.2557011698983284},
                                   {3.314825187068521, 2.896124015972201, 0.9986419139977817},
                                   {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
                                   {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1}};
    static const double C[6][5] = {
        {0},
        {-5.6688},
        {-2.430093356833875, -0.2063599157091915},
        {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
        {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
        {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054}};
    static const double TIMES[6] = {0, 0.386, 0.21, 0.63, 1, 1};
    static const double D[6] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
    const int n = solver->n_states;
    const double *by_time = solver->jacobian + solver->pattern.column_starts[n];
    if ((!solver->has_jacobian && !update_jacobian(solver, h)) || !factor_step_matrix(solver, h)) return 0;
    for (int stage = 0; stage < 6; stage++) {
        double *k = stage < 5 ? solver->stage_rates + stage * n : solver->error;
        for (int i = 0; i < n; i++) {
            solver->stage[i] = solver->states[i];
            for (int j = 0; j < stage; j++)
                solver->stage[i] += A[stage][j] * solver->stage_rates[j * n + i];
        }
        if (stage == 0) memcpy(k, solver->rate, n * sizeof(double));
        else if (!rates_at(solver, TIMES[stage] * h, solver->stage, k)) return 0;
        for (int i = 0; i < n; i++) {
            k[i] += h * D[stage] * by_time[i];
            for (int j = 0; j < stage; j++)
                k[i] += C[stage][j] / h * solver->stage_rates[j * n + i];
        }
        matrix_solve(&solver->step_matrix, k);
    }
    for (int i = 0; i < n; i++)
        solver->next[i] = solver->stage[i] + solver->error[i];
    return rates_at(solver, h, solver->next, solver->next_rate);
}
