/* One trial step of the two integration methods. Only step.c includes this.
 *
 * Dormand and Prince's explicit pair 5(4), and Hairer and Wanner's Rosenbrock method RODAS 4(3)
 * for stiff stretches. Both are one-step methods, so inputs that jump at each communication
 * point cost no restart. */

typedef struct {
    Instance *s;
    int n;
    double origin, elapsed; /* the time is their sum, so that tiny steps work at any time */
    double *x, *rate;       /* at the start of the step */
    double *next, *next_rate, *error, *stage, *k;
    double stiffness; /* the step times the largest eigenvalue, roughly */
    int has_jacobian;
} Stepper;

static void load(const Stepper *p, double offset, const double *x) {
    Instance *s = p->s;
    const Model *m = s->model;
    s->v[SLOT_TIME] = p->origin + (p->elapsed + offset);
    for (int i = 0; i < p->n; i++) s->v[m->states.at[i]] = x[i];
    if (s->status.ramped) {
        double age = s->v[SLOT_TIME] - s->status.ramp_start;
        for (int i = 0; i < m->real_inputs.count; i++) {
            const double *ramp = s->ramps + 3 * i;
            s->v[m->real_inputs.at[i]] = ramp[0] + age * (ramp[1] + age * ramp[2] / 2);
        }
    }
}

static int rates_at(const Stepper *p, double offset, const double *x, double *rates) {
    load(p, offset, x);
    return evaluate_rates(p->s, rates);
}

static int dormand_prince(Stepper *p, double h) {
    const int n = p->n;
    const double *x = p->x, *k1 = p->rate;
    double *k2 = p->k, *k3 = k2 + n, *k4 = k3 + n, *k5 = k4 + n, *k6 = k5 + n, *k7 = p->next_rate;
    double *y = p->stage, rate_change = 0, state_change = 0;
    int i;
    for (i = 0; i < n; i++) y[i] = x[i] + h / 5 * k1[i];
    if (!rates_at(p, h / 5, y, k2)) return 0;
    for (i = 0; i < n; i++) y[i] = x[i] + h * (3. / 40 * k1[i] + 9. / 40 * k2[i]);
    if (!rates_at(p, h * 0.3, y, k3)) return 0;
    for (i = 0; i < n; i++) y[i] = x[i] + h * (44. / 45 * k1[i] - 56. / 15 * k2[i] + 32. / 9 * k3[i]);
    if (!rates_at(p, h * 0.8, y, k4)) return 0;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h * (19372. / 6561 * k1[i] - 25360. / 2187 * k2[i] + 64448. / 6561 * k3[i] - 212. / 729 * k4[i]);
    if (!rates_at(p, h * (8. / 9), y, k5)) return 0;
    for (i = 0; i < n; i++)
        y[i] = x[i] + h * (9017. / 3168 * k1[i] - 355. / 33 * k2[i] + 46732. / 5247 * k3[i] + 49. / 176 * k4[i] -
                           5103. / 18656 * k5[i]);
    if (!rates_at(p, h, y, k6)) return 0;
    for (i = 0; i < n; i++)
        p->next[i] = x[i] + h * (35. / 384 * k1[i] + 500. / 1113 * k3[i] + 125. / 192 * k4[i] -
                                 2187. / 6784 * k5[i] + 11. / 84 * k6[i]);
    if (!rates_at(p, h, p->next, k7)) return 0;
    for (i = 0; i < n; i++) {
        p->error[i] = h * (71. / 57600 * k1[i] - 71. / 16695 * k3[i] + 71. / 1920 * k4[i] -
                           17253. / 339200 * k5[i] + 22. / 525 * k6[i] - 1. / 40 * k7[i]);
        rate_change += (k7[i] - k6[i]) * (k7[i] - k6[i]);
        state_change += (p->next[i] - y[i]) * (p->next[i] - y[i]);
    }
    p->stiffness = state_change > 0 ? h * sqrt(rate_change / state_change) : 0;
    return 1;
}

/* The Jacobian's nonzeros, followed by the rates' derivative with respect to time. */
static int update_jacobian(Stepper *p) {
    Instance *s = p->s;
    const Model *m = s->model;
    const double *rates = s->result + first_rate_row(m);
    if (!rates_at(p, 0, p->x, p->stage)) return 0;
    for (int colour = 0; colour <= m->n_colours; colour++) {
        memset(s->seeds, 0, m->n_slots * sizeof(double));
        for (int j = 0; j < p->n; j++) s->seeds[m->states.at[j]] = m->colours[j] == colour;
        if (colour == m->n_colours) {
            double age = s->v[SLOT_TIME] - s->status.ramp_start;
            s->seeds[SLOT_TIME] = 1;
            for (int i = 0; i < m->real_inputs.count; i++)
                s->seeds[m->real_inputs.at[i]] = s->ramps[3 * i + 1] + age * s->ramps[3 * i + 2];
        }
        if (!evaluate_tangent(s)) return 0;
        for (int j = 0; j < p->n; j++)
            for (int at = m->column_starts[j]; at < m->column_starts[j + 1] && m->colours[j] == colour; at++)
                s->jacobian[at] = rates[m->rows[at]];
    }
    memcpy(s->jacobian + m->column_starts[p->n], rates, p->n * sizeof(double));
    for (int at = 0; at < m->column_starts[p->n] + p->n; at++)
        if (!isfinite(s->jacobian[at])) s->jacobian[at] = 0; /* the slope of a root at zero */
    return p->has_jacobian = 1;
}

static int factor_step_matrix(Stepper *p, double h) {
    const Model *m = p->s->model;
    double *a = p->s->step_matrix.a;
    size_t n = p->n;
    memset(a, 0, n * n * sizeof(double));
    p->stiffness = 0;
    for (size_t j = 0; j < n; j++) {
        double sum = 0;
        for (int at = m->column_starts[j]; at < m->column_starts[j + 1]; at++) {
            a[m->rows[at] * n + j] = -p->s->jacobian[at];
            sum += fabs(p->s->jacobian[at]);
        }
        a[j * n + j] += 4 / h;
        p->stiffness = fmax(p->stiffness, h * sum);
    }
    return matrix_factor(&p->s->step_matrix);
}

static int rodas(Stepper *p, double h) {
    static const double A[6][5] = {
        {0},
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
    static const double TIMES[6] = {0, 0.386, 0.21, 0.63, 1, 1}, D[6] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
    const int n = p->n;
    const double *by_time = p->s->jacobian + p->s->model->column_starts[n];
    if ((!p->has_jacobian && !update_jacobian(p)) || !factor_step_matrix(p, h)) return 0;
    for (int stage = 0; stage < 6; stage++) {
        double *k = stage < 5 ? p->k + stage * n : p->error;
        for (int i = 0; i < n; i++) {
            p->stage[i] = p->x[i];
            for (int j = 0; j < stage; j++) p->stage[i] += A[stage][j] * p->k[j * n + i];
        }
        if (stage == 0) memcpy(k, p->rate, n * sizeof(double));
        else if (!rates_at(p, TIMES[stage] * h, p->stage, k)) return 0;
        for (int i = 0; i < n; i++) {
            k[i] += h * D[stage] * by_time[i];
            for (int j = 0; j < stage; j++) k[i] += C[stage][j] / h * p->k[j * n + i];
        }
        matrix_solve(&p->s->step_matrix, k);
    }
    for (int i = 0; i < n; i++) p->next[i] = p->stage[i] + p->error[i];
    return rates_at(p, h, p->next, p->next_rate);
}
