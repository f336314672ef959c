/* The embedded exporter's equations: CasADi's kernels, behind equations.h. */
#include "embedded.h"

#include "evaluate.c"
#include "events.c"

INTERNAL int equations_allocate(Instance *s) {
    const Kernels *m = kernels_of(s);
    const size_t newton = 4 * (size_t)m->largest_loop;
    struct Equations *own = s->equations = calloc(1, sizeof *own);
    if (!own || !matrix_allocate(&own->loop_matrix, m->largest_loop)) return 0;
    own->sample_counts = calloc(1 + m->n_samples + m->n_checks + m->largest_result + newton + m->loop_unknowns.count,
                                sizeof(double));
    if (!own->sample_counts) return 0;
    own->warned = own->sample_counts + m->n_samples;
    own->result = own->warned + m->n_checks;
    own->newton = own->result + m->largest_result;
    own->guesses = own->newton + newton;
    for (int i = m->n_watched; i < s->model->n_indicators; i++) s->solver.margin_kinds[i] = MARGIN_KINKED;
    return 1;
}

INTERNAL void equations_free(Instance *s) {
    if (!s->equations) return;
    matrix_free(&s->equations->loop_matrix);
    free(s->equations->sample_counts);
    free(s->equations);
}

INTERNAL void equations_reset(Instance *s) {
    memset(s->equations->sample_counts, 0, kernels_of(s)->n_samples * sizeof(double));
    memset(s->equations->warned, 0, kernels_of(s)->n_checks * sizeof(double));
    s->equations->failed_loop = NULL;
}

INTERNAL int equations_transfer(Instance *s, Archive *archive) {
    transfer(archive, s->equations->sample_counts, kernels_of(s)->n_samples * sizeof(double));
    if (archive->is_whole) transfer(archive, s->equations->warned, kernels_of(s)->n_checks * sizeof(double));
    return 1;
}

INTERNAL int equations_update_parameters(Instance *s) {
    const Stage *prepare = &kernels_of(s)->prepare;
    const Indices *rows = &kernels_of(s)->retuned_rows;
    call(s, prepare->kernel, s->equations->result);
    for (int i = 0; i < rows->count; i++) s->v[prepare->targets.at[rows->at[i]]] = s->equations->result[rows->at[i]];
    return run_checks(s, CHECK_PARAMETERS);
}

INTERNAL int equations_check(Instance *s) { return run_checks(s, CHECK_ALWAYS); }

INTERNAL int equations_complete_step(Instance *s, int event_may_follow) {
    s->equations->failed_loop = NULL;
    if (event_may_follow && !s->model->has_events) return 1;
    if (!equations_values(s)) return fail_evaluation(s);
    if (!delays_extend(s)) return 0;
    if (!event_may_follow) return equations_check(s);
    latch(s, kernels_of(s)->n_discrete_pre);
    return 1;
}

INTERNAL int equations_margins(Instance *s, double *margins) {
    const Kernels *m = kernels_of(s);
    if (!equations_values(s)) return 0;
    for (int i = 0; i < s->model->n_indicators; i++) {
        double margin = s->v[i < m->n_watched ? m->relations[i].margin : m->delays[i - m->n_watched].margin];
        margins[i] = isnan(margin) ? 1 : margin; /* undefined in a branch that is not taken */
    }
    return 1;
}

INTERNAL void equations_sign_indicators(const Instance *s, double *margins) {
    for (int i = 0; i < kernels_of(s)->n_watched; i++) {
        const Relation *relation = &kernels_of(s)->relations[i];
        if (relation->is_boolean && !s->v[relation->held]) margins[i] = -margins[i];
    }
}

INTERNAL const char *equations_margin_place(const Instance *s, int margin) {
    return margin < kernels_of(s)->n_watched ? kernels_of(s)->relations[margin].place : "delay()";
}

INTERNAL int equations_initial_values(Instance *s) {
    const Kernels *m = kernels_of(s);
    int solved;
    run_stage(s, &m->prepare);
    solved = solve_loops(s, &m->initial_loops);
    run_stage(s, &m->initial);
    return solved && equations_values(s);
}

INTERNAL const double *equations_tangent(Instance *s) { return evaluate_tangent(s) ? s->equations->result : NULL; }

static void seed_time_and_ramps(Instance *s) {
    const double age = s->v[SLOT_TIME] - s->status.ramp_start;
    s->seeds[SLOT_TIME] = 1;
    for (int i = 0; i < s->model->real_inputs.count; i++)
        s->seeds[s->model->real_inputs.at[i]] = s->ramps[3 * i + 1] + age * s->ramps[3 * i + 2];
}

/* Exact: one tangent for each colour, and one more for the time. */
INTERNAL int equations_jacobian(Instance *s, double h) {
    const Model *m = s->model;
    Solver *solver = &s->solver;
    const double *rates = s->equations->result + first_rate_row(kernels_of(s));
    if (m->n_delays) return difference_jacobian(solver, h); /* the kernels know nothing of the past */
    if (!rates_at(solver, 0, solver->x, solver->stage)) return 0;
    for (int colour = 0; colour <= m->n_colours; colour++) {
        memset(s->seeds, 0, m->n_slots * sizeof(double));
        for (int j = 0; j < m->states.count; j++) s->seeds[m->states.at[j]] = m->colours[j] == colour;
        if (colour == m->n_colours) seed_time_and_ramps(s);
        if (!evaluate_tangent(s)) return 0;
        for (int j = 0; j < m->states.count; j++)
            for (int at = m->column_starts[j]; at < m->column_starts[j + 1] && m->colours[j] == colour; at++)
                solver->jacobian[at] = rates[m->rows[at]];
    }
    memcpy(solver->jacobian + m->column_starts[m->states.count], rates, m->states.count * sizeof(double));
    return 1;
}

INTERNAL const char *equations_complaint(Instance *s) {
    const Loop *loop = s->equations->failed_loop;
    if (!loop) return NULL;
    snprintf(s->equations->complaint, MESSAGE_SIZE, "%s %s at t = %.17g.", loop->description,
             loop->linear ? "are singular" : "have no solution near the start or last values", s->v[SLOT_TIME]);
    return s->equations->complaint;
}

INTERNAL void equations_keep_guesses(Instance *s) {
    const Indices *unknowns = &kernels_of(s)->loop_unknowns;
    for (int i = 0; i < unknowns->count; i++) s->equations->guesses[i] = s->v[unknowns->at[i]];
    s->equations->failed_loop = NULL;
}

INTERNAL void equations_restore_guesses(Instance *s) {
    const Indices *unknowns = &kernels_of(s)->loop_unknowns;
    for (int i = 0; i < unknowns->count; i++) s->v[unknowns->at[i]] = s->equations->guesses[i];
}

INTERNAL int equations_terminate(Instance *s) {
    if (!kernels_of(s)->uses_terminal) return 1;
    s->status.mode = MODE_EVENT;
    s->v[SLOT_TERMINAL] = 1;
    return equations_handle_event(s);
}
