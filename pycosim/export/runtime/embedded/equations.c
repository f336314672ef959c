/* The embedded exporter's equations: CasADi's kernels, behind equations.h. */
#include "embedded.h"

#include "evaluate.c"
#include "events.c"

INTERNAL int equations_allocate(Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    const size_t newton = 4 * (size_t)kernels->largest_loop;
    struct Equations *equations = calloc(1, sizeof *equations);
    instance->equations = equations;
    if (!equations || !matrix_allocate(&equations->loop_matrix, kernels->largest_loop)) return 0;
    equations->sample_counts = calloc(1 + kernels->n_samples + kernels->n_checks + kernels->largest_result + newton +
                                          kernels->loop_unknowns.count,
                                      sizeof(double));
    if (!equations->sample_counts) return 0;
    equations->warned = equations->sample_counts + kernels->n_samples;
    equations->result = equations->warned + kernels->n_checks;
    equations->newton = equations->result + kernels->largest_result;
    equations->guesses = equations->newton + newton;
    for (int i = kernels->n_watched; i < instance->model->n_indicators; i++)
        instance->solver.margin_kinds[i] = MARGIN_KINKED;
    return 1;
}

INTERNAL void equations_free(Instance *instance) {
    if (!instance->equations) return;
    matrix_free(&instance->equations->loop_matrix);
    free(instance->equations->sample_counts);
    free(instance->equations);
}

INTERNAL void equations_reset(Instance *instance) {
    memset(instance->equations->sample_counts, 0, kernels_of(instance)->n_samples * sizeof(double));
    memset(instance->equations->warned, 0, kernels_of(instance)->n_checks * sizeof(double));
    instance->equations->failed_loop = NULL;
}

INTERNAL int equations_transfer(Instance *instance, Archive *archive) {
    transfer(archive, instance->equations->sample_counts, kernels_of(instance)->n_samples * sizeof(double));
    if (archive->is_whole)
        transfer(archive, instance->equations->warned, kernels_of(instance)->n_checks * sizeof(double));
    return 1;
}

INTERNAL int equations_update_parameters(Instance *instance) {
    const Stage *prepare = &kernels_of(instance)->prepare;
    const Indices *rows = &kernels_of(instance)->retuned_rows;
    call_kernel(instance, prepare->kernel, instance->equations->result);
    for (int i = 0; i < rows->count; i++)
        instance->slots[prepare->targets.at[rows->at[i]]] = instance->equations->result[rows->at[i]];
    return run_checks(instance, CHECK_PARAMETERS);
}

INTERNAL int equations_check(Instance *instance) {
    return run_checks(instance, CHECK_ALWAYS);
}

INTERNAL int equations_complete_step(Instance *instance, int event_may_follow) {
    instance->equations->failed_loop = NULL;
    if (event_may_follow && !instance->model->has_events) return 1;
    if (!equations_values(instance)) return fail_evaluation(instance);
    if (!delays_extend(instance)) return 0;
    if (!event_may_follow) return equations_check(instance);
    latch(instance, kernels_of(instance)->n_discrete_pre);
    return 1;
}

INTERNAL int equations_margins(Instance *instance, double *margins) {
    const Kernels *kernels = kernels_of(instance);
    if (!equations_values(instance)) return 0;
    for (int i = 0; i < instance->model->n_indicators; i++) {
        double margin = instance->slots[i < kernels->n_watched ? kernels->relations[i].margin
                                                               : kernels->delays[i - kernels->n_watched].margin];
        margins[i] = isnan(margin) ? 1 : margin; /* undefined in a branch that is not taken */
    }
    return 1;
}

INTERNAL void equations_sign_indicators(const Instance *instance, double *margins) {
    for (int i = 0; i < kernels_of(instance)->n_watched; i++) {
        const Relation *relation = &kernels_of(instance)->relations[i];
        if (relation->is_boolean && !instance->slots[relation->held]) margins[i] = -margins[i];
    }
}

INTERNAL const char *equations_margin_place(const Instance *instance, int margin) {
    return margin < kernels_of(instance)->n_watched ? kernels_of(instance)->relations[margin].place : "delay()";
}

INTERNAL int equations_initial_values(Instance *instance) {
    const Kernels *kernels = kernels_of(instance);
    int solved;
    run_stage(instance, &kernels->prepare);
    solved = solve_loops(instance, &kernels->initial_loops);
    run_stage(instance, &kernels->initial);
    return solved && equations_values(instance);
}

INTERNAL const double *equations_tangent(Instance *instance) {
    return evaluate_tangent(instance) ? instance->equations->result : NULL;
}

static void seed_time_and_ramps(Instance *instance) {
    const double age = instance->slots[SLOT_TIME] - instance->status.ramp_start;
    instance->seeds[SLOT_TIME] = 1;
    for (int i = 0; i < instance->model->real_inputs.count; i++)
        instance->seeds[instance->model->real_inputs.at[i]] =
            instance->ramps[i].first_derivative + age * instance->ramps[i].second_derivative;
}

/* The Jacobian is exact. It takes one tangent for each colour, and one more for the time. */
INTERNAL int equations_jacobian(Instance *instance, double h) {
    const Model *model = instance->model;
    Solver *solver = &instance->solver;
    const double *rates = instance->equations->result + first_rate_row(kernels_of(instance));
    if (model->n_delays) return difference_jacobian(solver, h); /* the kernels know nothing of the past */
    if (!rates_at(solver, 0, solver->states, solver->stage)) return 0;
    for (int colour = 0; colour <= model->n_colours; colour++) {
        memset(instance->seeds, 0, model->n_slots * sizeof(double));
        for (int j = 0; j < model->states.count; j++)
            instance->seeds[model->states.at[j]] = model->colours[j] == colour ? 1 : 0;
        if (colour == model->n_colours) seed_time_and_ramps(instance);
        if (!evaluate_tangent(instance)) return 0;
        for (int j = 0; j < model->states.count; j++)
            for (int at = model->column_starts[j]; at < model->column_starts[j + 1] && model->colours[j] == colour;
                 at++)
                solver->jacobian[at] = rates[model->rows[at]];
    }
    memcpy(solver->jacobian + model->column_starts[model->states.count], rates, model->states.count * sizeof(double));
    return 1;
}

INTERNAL const char *equations_error(Instance *instance) {
    const Loop *loop = instance->equations->failed_loop;
    if (!loop) return NULL;
    snprintf(instance->equations->error_message, MESSAGE_SIZE, "%s %s at t = %.17g.", loop->description,
             loop->linear ? "are singular" : "have no solution near the start or last values",
             instance->slots[SLOT_TIME]);
    return instance->equations->error_message;
}

INTERNAL void equations_keep_guesses(Instance *instance) {
    const Indices *unknowns = &kernels_of(instance)->loop_unknowns;
    for (int i = 0; i < unknowns->count; i++)
        instance->equations->guesses[i] = instance->slots[unknowns->at[i]];
    instance->equations->failed_loop = NULL;
}

INTERNAL void equations_restore_guesses(Instance *instance) {
    const Indices *unknowns = &kernels_of(instance)->loop_unknowns;
    for (int i = 0; i < unknowns->count; i++)
        instance->slots[unknowns->at[i]] = instance->equations->guesses[i];
}

INTERNAL int equations_terminate(Instance *instance) {
    if (!kernels_of(instance)->uses_terminal) return 1;
    instance->status.mode = MODE_EVENT;
    instance->slots[SLOT_TERMINAL] = 1;
    return equations_handle_event(instance);
}
