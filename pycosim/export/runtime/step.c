/* Co-Simulation: integrates over a communication step with error control, and locates events. */
#include "core.h"
#include "methods.h"

#define ABSOLUTE_SHARE 1e-3 /* the absolute tolerance is this share of tolerance times nominal */
#define NOISE 1e-9          /* a margin this small is one that has just been crossed */
enum { MOST_STEPS = 20000000, CHATTER_EVENTS = 1000 };

/* A loop may have several solutions, and follows the one nearest to its last. So each trial starts
 * from the last accepted point: one that is thrown away must not move the loop to another. */
static void keep_guesses(Instance *s) {
    for (int i = 0; i < s->model->loop_unknowns.count; i++) s->guesses[i] = s->v[s->model->loop_unknowns.at[i]];
}

static void restore_guesses(Instance *s) {
    for (int i = 0; i < s->model->loop_unknowns.count; i++) s->v[s->model->loop_unknowns.at[i]] = s->guesses[i];
}

static int attempt(Stepper *p, double h) {
    restore_guesses(p->s);
    return p->s->status.stiff ? rodas(p, h) : dormand_prince(p, h);
}

/* The largest error, as a share of what is allowed; infinite if the step gave no numbers. */
static double error_share(const Stepper *p, int *worst) {
    const Instance *s = p->s;
    double largest = 0;
    for (int i = 0; i < p->n; i++) {
        double size = fabs(p->x[i]) > fabs(p->next[i]) ? fabs(p->x[i]) : fabs(p->next[i]);
        double share = fabs(p->error[i]) / (size + ABSOLUTE_SHARE * s->v[s->model->nominals.at[i]]);
        if (share <= largest && isfinite(p->next_rate[i])) continue;
        *worst = i;
        if (!isfinite(share + p->next[i] + p->next_rate[i])) return INFINITY;
        largest = share;
    }
    return largest / s->status.tolerance;
}

static int use_stiff_method(Instance *s, int stiff) {
    const Model *m = s->model;
    s->status.stiff = stiff;
    s->status.switch_votes = s->status.calm_steps = 0;
    if (!stiff || s->jacobian) return 1;
    matrix_free(&s->step_matrix);
    if (matrix_allocate(&s->step_matrix, m->states.count))
        s->jacobian = malloc((m->column_starts[m->states.count] + m->states.count + 1) * sizeof(double));
    return s->jacobian || fail(s, "Out of memory.");
}

/* Switches when the step has been at the explicit method's stability limit, or well inside it, for a while. */
static int vote_on_method(const Stepper *p) {
    Status *status = &p->s->status;
    if (status->stiff ? p->stiffness < 1 : p->stiffness > 2) {
        status->calm_steps = 0;
        if (++status->switch_votes >= 15 + p->n / 4) return use_stiff_method(p->s, !status->stiff);
    } else if (status->switch_votes && (status->stiff || ++status->calm_steps >= 6)) {
        status->switch_votes = status->calm_steps = 0;
    }
    return 1;
}

static void read_margins(const Instance *s, double *margins) {
    for (int i = 0; i < s->model->n_indicators; i++) {
        double margin = s->v[s->model->relations[i].margin];
        margins[i] = isnan(margin) ? 1 : margin; /* undefined in a branch that is not taken */
    }
}

static int margins_at(const Stepper *p, double offset, const double *x, double *margins) {
    load(p, offset, x);
    if (!evaluate_values(p->s)) return 0;
    read_margins(p->s, margins);
    return 1;
}

static int first_crossed(const Instance *s, const double *margins) {
    for (int i = 0; i < s->model->n_indicators; i++)
        if (margins[i] < 0) return i;
    return -1;
}

/* The states' error says nothing of a condition such as sin(time) > 0.99, which could become true
 * and false again within a step. So each margin must be nearly straight, the more so the nearer to zero. */
static int margins_are_straight(Stepper *p, double h, double share) {
    Instance *s = p->s;
    const int count = s->model->n_indicators;
    double *start = s->margins, *end = start + count, *inside = end + count;
    for (int i = 0; i < p->n; i++) {
        double rise = p->next[i] - p->x[i];
        double bend = (1 - share) * (h * p->rate[i] - rise) + share * (rise - h * p->next_rate[i]);
        p->stage[i] = p->x[i] + share * (rise + (1 - share) * bend);
    }
    restore_guesses(s);
    if (!margins_at(p, share * h, p->stage, inside)) return 0;
    if (s->model->loops.count && !rates_at(p, h, p->next, p->stage)) return 0;
    for (int i = 0; i < count; i++) {
        double sag = start[i] + share * (end[i] - start[i]) - inside[i];
        double largest = fmax(fmax(start[i], fabs(end[i])), fabs(inside[i]));
        double smallest = fmin(fmin(end[i], inside[i]), start[i] < NOISE ? INFINITY : start[i]);
        if (inside[i] < 0 && end[i] >= 0) return 0;
        if (largest < NOISE || !s->model->relations[i].is_boolean) continue;
        if (fabs(sag) > 0.1 * largest || (end[i] >= 0 && sag > 0.25 * smallest + NOISE)) return 0;
    }
    return 1;
}

/* At two irrational shares of the step, so that neither a period nor an inflection hides between them. */
static int margins_are_resolved(Stepper *p, double h) {
    return margins_are_straight(p, h, 0.292893) && margins_are_straight(p, h, 0.763932);
}

/* Shortens the step to just after the first crossing, by the Illinois method on real steps. */
static int locate_event(Stepper *p, double *h) {
    Instance *s = p->s;
    const int count = s->model->n_indicators;
    double *left = s->margins, *right = left + count, *trial = right + count;
    double low = 0, high = *h, weight = 1;
    double precision = 8 * DBL_EPSILON * (fabs(p->origin + p->elapsed) + *h);
    for (int turn = 0, last_side = 0; high - low > precision && turn < 200; turn++) {
        double share = 1, middle;
        int side;
        for (int i = 0; i < count; i++)
            if (right[i] < 0) share = fmin(share, weight * left[i] / (weight * left[i] - right[i]));
        middle = low + (turn % 4 == 3 ? 0.5 : share) * (high - low);
        middle = fmin(fmax(middle, low + precision / 2), high - precision / 2);
        if (!attempt(p, middle) || !margins_at(p, middle, p->next, trial)) return 0;
        side = first_crossed(s, trial) >= 0 ? 1 : -1;
        memcpy(side > 0 ? right : left, trial, count * sizeof(double));
        *(side > 0 ? &high : &low) = middle;
        weight = side != last_side ? 1 : side > 0 ? weight / 2 : weight * 2;
        last_side = side;
    }
    *h = high;
    return attempt(p, high) && margins_at(p, high, p->next, right);
}

static int fail_step(Stepper *p, int worst) {
    Instance *s = p->s;
    load(p, 0, p->x);
    if (s->failed_loop) return fail_loop(s);
    return fail(s, "The solver cannot go on at t = %.17g, where %s = %g and its derivative is %g. The solution "
                   "may grow without bound, or meet a root or logarithm of a negative number.",
                s->v[SLOT_TIME], p->n ? s->model->state_names[worst] : "nothing", p->n ? p->x[worst] : 0.,
                p->n ? p->rate[worst] : 0.);
}

static double growth(double error) {
    if (error < 1e-4) return 5; /* the usual case at short communication steps; spares the roots */
    return error < 1e4 ? fmax(0.1, fmin(5, 0.85 / sqrt(sqrt(error)))) : 0.1;
}

static void swap(double **a, double **b) {
    double *held = *a;
    *a = *b;
    *b = held;
}

/* Integrates to `end`, or to just after the first state event, whose number goes to `crossed`. */
static int integrate(Instance *s, double end, double length, long *steps, int *crossed) {
    const Model *m = s->model;
    Status *status = &s->status;
    const int n = m->states.count, watches = m->n_indicators > 0;
    double *w = s->vectors, *end_margins = s->margins + m->n_indicators, span = end - s->v[SLOT_TIME];
    Stepper p = {s, n, s->v[SLOT_TIME], 0, w, w + n, w + 2 * n, w + 3 * n, w + 4 * n, w + 5 * n, w + 6 * n, 0, 0};
    int worst = 0;
    *crossed = -1;
    s->failed_loop = NULL;
    for (int i = 0; i < n; i++) p.x[i] = s->v[m->states.at[i]];
    if (watches) read_margins(s, s->margins);
    if (s->last_rates && s->last_rates_time == p.origin) memmove(p.rate, s->last_rates, n * sizeof(double));
    else if (!evaluate_rates(s, p.rate)) return fail_loop(s);
    s->last_rates = NULL;
    for (int i = 0; i < n; i++)
        if (!isfinite(p.rate[i])) return fail_step(&p, i);
    keep_guesses(s);
    if (status->step_size == 0) status->step_size = 1e-6 * length;
    while (p.elapsed < span && *crossed < 0) {
        double left = span - p.elapsed, error = INFINITY, proposal;
        double h = left <= 1.05 * status->step_size ? left : fmin(status->step_size, left / 2);
        if (++*steps > MOST_STEPS)
            return fail(s, "The solver took %d steps and is only at t = %.17g. The model may chatter; if it is "
                           "just fast, use a shorter communication step.", MOST_STEPS, p.origin + p.elapsed);
        if (attempt(&p, h)) error = error_share(&p, &worst);
        if (error <= 1 && watches && !margins_at(&p, h, p.next, end_margins)) error = INFINITY;
        if (error <= 1 && watches && h > 1e-7 * length && !margins_are_resolved(&p, h)) error = 8;
        proposal = h * growth(error);
        if (error > 1) {
            status->step_size = proposal;
            if (proposal > 4 * DBL_EPSILON * p.elapsed && proposal > 1e-30 * length) continue;
            if (status->stiff || !n) return fail_step(&p, worst);
            status->step_size = 1e-6 * length;
            if (!use_stiff_method(s, 1)) return 0;
            continue;
        }
        s->failed_loop = NULL;
        if (watches && first_crossed(s, end_margins) >= 0) {
            if (!locate_event(&p, &h)) return fail_step(&p, worst);
            *crossed = first_crossed(s, end_margins);
        }
        if (watches) {
            memcpy(s->margins, end_margins, m->n_indicators * sizeof(double));
            proposal = fmin(proposal, 2 * status->step_size);
        }
        /* A step that was cut short by the end says little about the size that would do. */
        if (proposal > status->step_size || error > 0.5) status->step_size = proposal;
        s->last_rates_time = p.origin + (p.elapsed + h);
        p.elapsed = h == left ? span : p.elapsed + h;
        swap(&p.x, &p.next);
        swap(&p.rate, &p.next_rate);
        p.has_jacobian = 0;
        keep_guesses(s);
        if (m->has_running_checks && *crossed < 0 && p.elapsed < span) {
            load(&p, 0, p.x);
            if (!evaluate_values(s)) return fail_loop(s);
            if (!run_checks(s, CHECK_ALWAYS)) return 0;
        }
        if (!vote_on_method(&p)) return 0;
    }
    load(&p, 0, p.x);
    if (p.elapsed == span) s->v[SLOT_TIME] = end;
    /* Only where evaluating again would give the same bits, so that a restored state goes the same way. */
    if (!m->has_events && !m->loops.count && !status->ramped) s->last_rates = p.rate;
    status->stale = 1;
    return 1;
}

static int run_with_events(Instance *s, double end, double length) {
    const Model *m = s->model;
    double slack = TIME_SLACK * fabs(end), watched_from = s->v[SLOT_TIME];
    long steps = 0;
    for (long events = 1;; events++) {
        double next = next_event_time(s);
        int crossed;
        if (!integrate(s, next < end - slack ? next : end, length, &steps, &crossed)) return 0;
        if (!evaluate_values(s)) return fail_loop(s);
        latch(s, m->n_discrete_pre);
        if (s->v[SLOT_TIME] >= end) return refresh(s);
        if (!handle_event(s)) return 0;
        if (s->status.terminate) return 1;
        if (crossed >= 0) s->status.step_size /= 10;
        s->status.step_size = fmax(s->status.step_size, 1e-9 * length);
        if (events % CHATTER_EVENTS) continue;
        if (s->v[SLOT_TIME] - watched_from < 1e-6 * length)
            return fail(s, "%s: this condition switches without end at t = %.17g. Give it a hysteresis, or make "
                           "the change smooth.", crossed < 0 ? "sample()" : m->relations[crossed].place, s->v[SLOT_TIME]);
        watched_from = s->v[SLOT_TIME];
    }
}

INTERNAL int do_step(Instance *s, const char *function, double time, double length) {
    const Model *m;
    Status *status;
    long steps = 0;
    int crossed;
    if (!allowed(s, MODE_STEP, function)) return 0;
    m = s->model;
    status = &s->status;
    if (!(length > 0) || !isfinite(length) || time + length == time)
        return fail(s, "%s: the step must be positive, but is %.17g.", function, length);
    if (!(fabs(time - s->v[SLOT_TIME]) <= 1e-6 * length + 1e-9 * fabs(s->v[SLOT_TIME])))
        return fail(s, "%s: expected the communication point %.17g, got %.17g.", function, s->v[SLOT_TIME], time);
    if (time + length > status->stop_time + 1e-6 * length + 1e-9 * fabs(time))
        return fail(s, "%s: the step ends at %.17g, after the stop time %.17g.", function, time + length, status->stop_time);
    if (status->stiff && !s->jacobian && !use_stiff_method(s, 1)) return 0; /* a state from another instance */
    if ((m->has_events || m->has_running_checks) && (!refresh(s) || !run_checks(s, CHECK_ALWAYS))) return 0;
    status->tentative = 0;
    s->v[SLOT_TIME] = status->ramp_start = time;
    for (int i = 0; i < m->real_inputs.count && status->ramped; i++) s->ramps[3 * i] = s->v[m->real_inputs.at[i]];
    if (!status->terminate && !(m->has_events ? run_with_events(s, time + length, length)
                                              : integrate(s, time + length, length, &steps, &crossed)))
        return 0;
    if (m->has_running_checks && (!refresh(s) || !run_checks(s, CHECK_ALWAYS))) return 0;
    if (status->ramped) memset(s->ramps, 0, 3 * m->real_inputs.count * sizeof(double));
    status->ramped = 0;
    if (status->terminate) status->mode = MODE_ENDED;
    return 1;
}
