/* Decides the model's relations, and notes how far each is from changing. hooks.h leads here. */
#include "omc.h"

#define HYSTERESIS 1e-13 /* relative; keeps rounding noise around a threshold from making events */

static double negative(double margin) {
    return margin < 0 ? margin : -DBL_MIN;
}

/* Time cannot go back, so such a relation changes at its instant, whether it is strict or not. */
static int has_passed(Omc *omc, long relation, double time, double instant, int had_passed) {
    const double slack = had_passed ? 2 * TIME_SLACK * fabs(time) : 0;
    const double beyond = time + slack - instant;
    const int passed = beyond >= 0;
    omc->margins[relation] = passed == had_passed ? fabs(beyond) : negative(-fabs(beyond));
    omc->instants[relation] = passed ? INFINITY : instant;
    return passed;
}

modelica_boolean pycosim_compare(DATA *data, PycosimComparison comparison, double left, double right, double nominal,
                                 long relation) {
    Omc *omc = lock_holder->equations->omc;
    const int is_greater = comparison == PYCOSIM_Greater || comparison == PYCOSIM_GreaterEq;
    const int includes_equal = comparison == PYCOSIM_LessEq || comparison == PYCOSIM_GreaterEq;
    const double difference = is_greater ? left - right : right - left;
    const double excess = left == right ? 0 : difference; /* Two equal infinities have no difference. */
    int held;
    int fresh = excess > 0 || (excess == 0 && includes_equal);
    if (omc->info.initial || relation < 0 || relation >= omc->model.nRelations) return fresh;
    held = omc->info.storedRelations[relation];
    if (isnan(excess)) return held; /* undefined in a branch that is not taken */
    if (omc->time_side[relation]) {
        const int is_left = omc->time_side[relation] > 0;
        const int true_later = is_left == is_greater;
        const double time = is_left ? left : right;
        const double instant = is_left ? right : left;
        fresh = has_passed(omc, relation, time, instant, held == true_later) == true_later;
    } else {
        const double band = isfinite(excess) ? HYSTERESIS * (fabs(left) + fabs(right) + nominal) : 0;
        omc->margins[relation] = (held ? excess : -excess) + band;
        if (excess != 0 && fabs(excess) < band / 2) fresh = held;
    }
    if (lock_holder->equations->is_in_event) omc->info.relations[relation] = fresh;
    return fresh;
}

static int time_side_of(const char *relation) {
    const size_t length = strlen(relation);
    const size_t tail = strlen(" time");
    if (!strncmp(relation, "time <", strlen("time <")) || !strncmp(relation, "time >", strlen("time >"))) return 1;
    return length > tail && !strcmp(relation + length - tail, " time") && strchr("<>=", relation[length - tail - 1])
               ? -1
               : 0;
}

/* After the relations and the delays, one margin stands for all of floor(), mod() and their kin, and for a
 * terminate() outside a when-clause, whose condition omc does not watch. */
static int has_sign_only_margin(const Instance *instance) {
    const MODEL_DATA *model = &instance->equations->omc->model;
    return instance->model->n_indicators > model->nRelations + model->nDelayExpressions;
}

static void prepare_relations(Instance *instance) {
    Omc *omc = instance->equations->omc;
    const long n_relations = omc->model.nRelations;
    omc->margins = allocate_or_throw(instance->model->n_indicators, sizeof(double));
    omc->instants = allocate_or_throw(n_relations, sizeof(double));
    omc->time_side = allocate_or_throw(n_relations, 1);
    omc->crossings = allocate_or_throw(omc->model.nZeroCrossings, sizeof(double));
    omc->crossings_at_event = allocate_or_throw(omc->model.nZeroCrossings, sizeof(double));
    for (long i = 0; i < n_relations; i++) {
        omc->time_side[i] = time_side_of(omc->data.callback->relationDescription(i));
        omc->instants[i] = INFINITY;
    }
    for (int i = n_relations; i < instance->model->n_indicators; i++)
        instance->solver.margin_kinds[i] = MARGIN_KINKED;
    if (has_sign_only_margin(instance))
        instance->solver.margin_kinds[instance->model->n_indicators - 1] = MARGIN_SIGN_ONLY;
}

static void note_crossings(Omc *omc) {
    memcpy(omc->crossings_at_event, omc->crossings, omc->model.nZeroCrossings * sizeof(double));
}

/* The equations must be up to date. */
static void evaluate_margins(Instance *instance) {
    Omc *omc = instance->equations->omc;
    const size_t size = omc->model.nZeroCrossings * sizeof(double);
    for (int i = 0; i < instance->model->n_indicators; i++)
        omc->margins[i] = 1;
    omc->data.callback->function_ZeroCrossings(&omc->data, &instance->equations->thread, omc->crossings);
    for (long i = 0; i < omc->model.nDelayExpressions; i++)
        omc->margins[omc->model.nRelations + i] =
            delay_margin(&instance->histories[i], omc->data.localData[0]->timeValue);
    if (instance->equations->is_in_event) note_crossings(omc);
    if (has_sign_only_margin(instance) &&
        (instance->equations->wants_end || memcmp(omc->crossings, omc->crossings_at_event, size)))
        omc->margins[instance->model->n_indicators - 1] = -1;
}
