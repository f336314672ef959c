/* Decides the model's relations, and notes how far each is from changing. hooks.h leads here. */
#include "omc.h"

#define HYSTERESIS 1e-13 /* relative; keeps rounding noise around a threshold from making events */

static double negative(double margin) { return margin < 0 ? margin : -DBL_MIN; }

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
    Omc *omc = current->equations->omc;
    const int is_greater = comparison == PYCOSIM_Greater || comparison == PYCOSIM_GreaterEq;
    const int includes_equal = comparison == PYCOSIM_LessEq || comparison == PYCOSIM_GreaterEq;
    const double excess = left == right ? 0 : is_greater ? left - right : right - left;
    int held, fresh = excess > 0 || (excess == 0 && includes_equal);
    if (omc->info.initial || relation < 0 || relation >= omc->model.nRelations) return fresh;
    held = omc->info.storedRelations[relation];
    if (isnan(excess)) return held; /* undefined in a branch that is not taken */
    if (omc->time_side[relation]) {
        const int is_left = omc->time_side[relation] > 0, true_later = is_left == is_greater;
        const double time = is_left ? left : right, instant = is_left ? right : left;
        fresh = has_passed(omc, relation, time, instant, held == true_later) == true_later;
    } else {
        const double band = isfinite(excess) ? HYSTERESIS * (fabs(left) + fabs(right) + nominal) : 0;
        omc->margins[relation] = (held ? excess : -excess) + band;
        if (excess != 0 && fabs(excess) < band / 2) fresh = held;
    }
    if (current->equations->is_in_event) omc->info.relations[relation] = fresh;
    return fresh;
}

static int time_side_of(const char *relation) {
    const size_t length = strlen(relation), tail = strlen(" time");
    if (!strncmp(relation, "time <", 6) || !strncmp(relation, "time >", 6)) return 1;
    return length > tail && !strcmp(relation + length - tail, " time") && strchr("<>=", relation[length - tail - 1]) ? -1 : 0;
}

/* After the relations and the delays, one margin stands for all of floor(), mod() and their kin, and for a
 * terminate() outside a when-clause, whose condition omc does not watch. */
static int has_sign_only_margin(const Instance *s) {
    const MODEL_DATA *model = &s->equations->omc->model;
    return s->model->n_indicators > model->nRelations + model->nDelayExpressions;
}

static void prepare_relations(Instance *s) {
    Omc *omc = s->equations->omc;
    const long n_relations = omc->model.nRelations;
    omc->margins = allocated(s->model->n_indicators, sizeof(double));
    omc->instants = allocated(n_relations, sizeof(double));
    omc->time_side = allocated(n_relations, 1);
    omc->crossings = allocated(omc->model.nZeroCrossings, sizeof(double));
    omc->crossings_at_event = allocated(omc->model.nZeroCrossings, sizeof(double));
    for (long i = 0; i < n_relations; i++) {
        omc->time_side[i] = time_side_of(omc->data.callback->relationDescription(i));
        omc->instants[i] = INFINITY;
    }
    for (int i = n_relations; i < s->model->n_indicators; i++) s->solver.margin_kinds[i] = MARGIN_KINKED;
    if (has_sign_only_margin(s)) s->solver.margin_kinds[s->model->n_indicators - 1] = MARGIN_SIGN_ONLY;
}

static void note_crossings(Omc *omc) {
    memcpy(omc->crossings_at_event, omc->crossings, omc->model.nZeroCrossings * sizeof(double));
}

/* The equations must be up to date. */
static void evaluate_margins(Instance *s) {
    Omc *omc = s->equations->omc;
    const size_t size = omc->model.nZeroCrossings * sizeof(double);
    for (int i = 0; i < s->model->n_indicators; i++) omc->margins[i] = 1;
    omc->data.callback->function_ZeroCrossings(&omc->data, &s->equations->thread, omc->crossings);
    for (long i = 0; i < omc->model.nDelayExpressions; i++)
        omc->margins[omc->model.nRelations + i] = delay_margin(&s->histories[i], omc->data.localData[0]->timeValue);
    if (s->equations->is_in_event) note_crossings(omc);
    if (has_sign_only_margin(s) && (s->equations->wants_end || memcmp(omc->crossings, omc->crossings_at_event, size)))
        omc->margins[s->model->n_indicators - 1] = -1;
}
