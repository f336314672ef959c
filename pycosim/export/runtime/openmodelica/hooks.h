/* Ends each model's generated header, so that its relations are decided by relations.c.
 *
 * omc's own functions give only the sign of an event indicator, and let a relation keep its old value
 * when both sides are equal. */
#ifndef PYCOSIM_HOOKS_H
#define PYCOSIM_HOOKS_H

typedef enum { PYCOSIM_Less, PYCOSIM_LessEq, PYCOSIM_Greater, PYCOSIM_GreaterEq } PycosimComparison;

modelica_boolean pycosim_compare(DATA *data, PycosimComparison comparison, double left, double right, double nominal,
                                 long relation);

/* Stands in for the call of C's assert() that omc writes for an assertion with named arguments. */
void pycosim_assert(int is_lenient, int holds, modelica_string message, int level);

/* Between events, and inside the solver of an algebraic loop, a relation keeps its value. */
static inline modelica_boolean pycosim_relation(DATA *data, PycosimComparison comparison, double left, double right,
                                                double nominal, long relation) {
    SIMULATION_INFO *info = data->simulationInfo;
    if (!info->initial && (!info->discreteCall || info->solveContinuous)) return info->relationsPre[relation];
    return info->relations[relation] = pycosim_compare(data, comparison, left, right, nominal, relation);
}

#define PYCOSIM_NOMINAL(a, b) fmax(fabs(a), fabs(b))
#define PYCOSIM_CROSSING(comparison, left, right, a, b, held)             \
    pycosim_compare(data, comparison, left, right, PYCOSIM_NOMINAL(a, b), \
                    &(held) - data->simulationInfo->storedRelations)

#define relationhysteresis(data, result, left, right, a, b, relation, comparison, unused) \
    (*(result) = pycosim_relation(data, PYCOSIM_##comparison, left, right, PYCOSIM_NOMINAL(a, b), relation))
#define LessZC(...) PYCOSIM_CROSSING(PYCOSIM_Less, __VA_ARGS__)
#define LessEqZC(...) PYCOSIM_CROSSING(PYCOSIM_LessEq, __VA_ARGS__)
#define GreaterZC(...) PYCOSIM_CROSSING(PYCOSIM_Greater, __VA_ARGS__)
#define GreaterEqZC(...) PYCOSIM_CROSSING(PYCOSIM_GreaterEq, __VA_ARGS__)

#endif
