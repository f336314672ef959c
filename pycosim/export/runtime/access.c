/* Getting and setting variables by value reference. */
#include "core.h"

static const char *const TYPE_NAMES[] = {"Real", "Integer", "Boolean", "enumeration", "String"};

/* Checks the references, their type, and that they stand for `n_values` scalars. */
INTERNAL int check_references(Instance *instance, const Access *access, const unsigned *references, size_t n,
                              const void *values, size_t n_values) {
    const Model *model = instance->model;
    size_t count = 0;
    if (n && (!references || !values)) return fail(instance, "%s: an array argument is NULL.", access->function);
    for (size_t i = 0; i < n; i++) {
        const Scalar *scalar;
        if (references[i] >= (unsigned)model->n_references)
            return fail(instance, "%s: there is no value reference %u.", access->function, references[i]);
        scalar = &model->scalars[model->references[references[i]].first];
        if (!(access->types >> scalar->type & 1))
            return fail(instance, "%s: %s has the type %s.", access->function, scalar->name, TYPE_NAMES[scalar->type]);
        count += model->references[references[i]].count;
    }
    return count == n_values || fail(instance, "%s: expected %lu values, got %lu.", access->function,
                                     (unsigned long)count, (unsigned long)n_values);
}

INTERNAL const Scalar *next_scalar(const Model *model, Cursor *cursor) {
    const Reference *reference = &model->references[*cursor->reference];
    const Scalar *scalar = &model->scalars[reference->first + cursor->offset];
    if (++cursor->offset == reference->count) *cursor = (Cursor){cursor->reference + 1, 0};
    return scalar;
}

/* Whether the scalar's slot is right even while the computed variables are stale. */
static int is_current(const Instance *instance, const Scalar *scalar) {
    if (scalar->role == ROLE_PARAMETER || scalar->role == ROLE_INPUT) return 1;
    if (instance->status.mode & (MODE_INSTANTIATED | MODE_INITIALIZING)) return scalar->role == ROLE_STARTED_STATE;
    if (awaits_inputs(instance)) return 1;
    return scalar->role != ROLE_COMPUTED && scalar->role != ROLE_STARTED && !instance->model->has_events;
}

INTERNAL int get_values(Instance *instance, const Access *access, const unsigned *references, size_t n, void *values,
                        size_t n_values) {
    Cursor cursor = {references, 0};
    if (!check_references(instance, access, references, n, values, n_values)) return 0;
    for (size_t i = 0; i < n_values; i++) {
        const Scalar *scalar = next_scalar(instance->model, &cursor);
        double value;
        if (instance->status.parameters_changed && is_calculated(scalar) && !apply_parameters(instance)) return 0;
        if (instance->status.stale && !is_current(instance, scalar) && !refresh(instance)) return 0;
        if (access->storage == AS_TEXT) {
            ((const char **)values)[i] = instance->texts[scalar->slot];
            continue;
        }
        value = instance->slots[scalar->slot];
        if (access->storage == AS_DOUBLE ? isnan(value) : !(fabs(value) <= INT32_MAX))
            return reject(instance,
                          "%s is %g at t = %.17g. Look for a division by zero, or a root or logarithm "
                          "of a negative number.",
                          scalar->name, value, instance->slots[SLOT_TIME]);
        switch (access->storage) {
        case AS_DOUBLE: ((double *)values)[i] = value; break;
        case AS_INT32: ((int32_t *)values)[i] = (int32_t)round(value); break;
        case AS_INT64: ((int64_t *)values)[i] = (int64_t)round(value); break;
        default: ((unsigned char *)values)[i] = value != 0; break;
        }
    }
    return 1;
}

static int modes_to_set(const Scalar *scalar) {
    int before_run = MODE_INSTANTIATED | MODE_INITIALIZING;
    switch (scalar->role) {
    case ROLE_STARTED: return before_run;
    case ROLE_PARAMETER: return scalar->why_fixed ? before_run : before_run | MODE_EVENT | MODE_STEP;
    case ROLE_INPUT: return before_run | MODE_EVENT | MODE_STEP | (scalar->type == TYPE_REAL ? MODE_CONTINUOUS : 0);
    case ROLE_STARTED_STATE: return before_run | MODES_EXCHANGE;
    case ROLE_STATE: return MODES_EXCHANGE;
    default: return 0;
    }
}

static double stored_value(Storage storage, const void *values, size_t i) {
    switch (storage) {
    case AS_DOUBLE: return ((const double *)values)[i];
    case AS_INT32: return ((const int32_t *)values)[i];
    case AS_INT64: return (double)((const int64_t *)values)[i];
    default: return ((const unsigned char *)values)[i];
    }
}

static int check_number(Instance *instance, const Access *access, const Scalar *scalar, double value) {
    const int is_number = scalar->role == ROLE_PARAMETER && scalar->type == TYPE_REAL ? !isnan(value) : isfinite(value);
    if (!is_number) return fail(instance, "%s: %s cannot be set to %g.", access->function, scalar->name, value);
    if (value < scalar->min || value > scalar->max)
        return fail(instance, "%s: %s = %.17g is outside its range, %g to %g.", access->function, scalar->name, value,
                    scalar->min, scalar->max);
    return 1;
}

static int set_scalar(Instance *instance, const Access *access, const Scalar *scalar, double number, const char *text) {
    const int is_before_run = instance->status.mode & (MODE_INSTANTIATED | MODE_INITIALIZING);
    const int is_same = text ? !strcmp(instance->texts[scalar->slot], text)
                             : !memcmp(&instance->slots[scalar->slot], &number, sizeof number);
    const int is_parameter = scalar->role == ROLE_PARAMETER;
    /* OpenModelica's importer sets the parameters once more after initialisation, and a master may at each step. */
    if (is_same && is_parameter) return 1;
    if (scalar->why_fixed && !is_before_run)
        return fail(instance, "%s: %s cannot change during a run, because %s.", access->function, scalar->name,
                    scalar->why_fixed);
    if (!(instance->status.mode & modes_to_set(scalar)))
        return fail(instance, "%s: %s cannot be set%s.", access->function, scalar->name,
                    modes_to_set(scalar) ? " in this mode" : ", because it is calculated");
    if (!text && !check_number(instance, access, scalar, number)) return 0;
    if (instance->status.mode == MODE_STEP && !is_parameter) instance->status.inputs_set = 1;
    if (is_same && !is_before_run) return 1;
    if (instance->status.tentative && !undo_tentative_event(instance)) return 0;
    instance->solver.has_rates = 0;
    instance->status.stale = 1;
    instance->status.inputs_changed = 1;
    if (is_parameter && !is_before_run) instance->status.parameters_changed = 1;
    if (text)
        return (replace_text(&instance->texts[scalar->slot], text) &&
                (!is_before_run || replace_text(&instance->texts[scalar->start_slot], text))) ||
               fail(instance, "Out of memory.");
    instance->slots[scalar->slot] = number;
    if (is_before_run) instance->slots[scalar->start_slot] = number;
    return 1;
}

INTERNAL int set_values(Instance *instance, const Access *access, const unsigned *references, size_t n,
                        const void *values, size_t n_values) {
    Cursor cursor = {references, 0};
    if (!check_references(instance, access, references, n, values, n_values)) return 0;
    for (size_t i = 0; i < n_values; i++) {
        const Scalar *scalar = next_scalar(instance->model, &cursor);
        const char *text = NULL;
        double number = 0;
        if (access->storage != AS_TEXT) number = stored_value(access->storage, values, i);
        else text = ((const char *const *)values)[i];
        if (access->storage == AS_TEXT && !text)
            return fail(instance, "%s: the text for %s is NULL.", access->function, scalar->name);
        if (!set_scalar(instance, access, scalar, scalar->type == TYPE_BOOLEAN ? number != 0 : number, text)) return 0;
    }
    return 1;
}
