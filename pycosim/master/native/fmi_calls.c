/* The operations that call an FMU, as in operations.py. Only executor.c includes this. */

#define LARGEST_EXACT_INTEGER 9007199254740992.0 /* 2^53 */

static inline int call_transfer(const Transfer *call) {
    if (call->fmi == 2)
        return ((int (*)(void *, const unsigned *, size_t, void *))call->function)(
            call->instance, call->references, call->n_references, call->buffer);
    return ((int (*)(void *, const unsigned *, size_t, void *, size_t))call->function)(
        call->instance, call->references, call->n_references, call->buffer, call->n_values);
}

static inline double value_in(const Transfer *call, size_t i) {
    switch (call->storage) {
    case AS_DOUBLE: return ((double *)call->buffer)[i];
    case AS_FLOAT: return ((float *)call->buffer)[i];
    case AS_BOOL: return ((uint8_t *)call->buffer)[i] != 0;
    case AS_INT_BOOL: return ((int32_t *)call->buffer)[i] != 0;
    case AS_INT8: return ((int8_t *)call->buffer)[i];
    case AS_INT16: return ((int16_t *)call->buffer)[i];
    case AS_INT32: return ((int32_t *)call->buffer)[i];
    case AS_INT64: return (double)((int64_t *)call->buffer)[i];
    case AS_UINT8: return ((uint8_t *)call->buffer)[i];
    case AS_UINT16: return ((uint16_t *)call->buffer)[i];
    case AS_UINT32: return ((uint32_t *)call->buffer)[i];
    default: return (double)((uint64_t *)call->buffer)[i];
    }
}

/* Returns false if the type cannot hold the value. */
static inline bool put_value(const Transfer *call, size_t i, double value) {
    int64_t whole;
    if (call->storage == AS_DOUBLE) {
        ((double *)call->buffer)[i] = value;
        return true;
    }
    if (call->storage == AS_FLOAT) {
        ((float *)call->buffer)[i] = (float)value;
        return true;
    }
    if (!(fabs(value) < LARGEST_EXACT_INTEGER)) return false;
    whole = (int64_t)value;
    switch (call->storage) {
    case AS_BOOL:
    case AS_INT8:
    case AS_UINT8: ((uint8_t *)call->buffer)[i] = (uint8_t)whole; break;
    case AS_INT16:
    case AS_UINT16: ((uint16_t *)call->buffer)[i] = (uint16_t)whole; break;
    case AS_INT_BOOL:
    case AS_INT32:
    case AS_UINT32: ((uint32_t *)call->buffer)[i] = (uint32_t)whole; break;
    default: ((uint64_t *)call->buffer)[i] = (uint64_t)whole; break;
    }
    return value_in(call, i) == value;
}

static inline bool get(const Operation *operation, Program *program) {
    const Transfer *call = &operation->transfer;
    const double limit = call->storage <= AS_FLOAT ? INFINITY : LARGEST_EXACT_INTEGER;
    const int status = call_transfer(call);
    bool are_usual = true;
    if (status && !report(operation, program, status)) return false;
    for (size_t i = 0; i < call->n_values; i++) {
        const double value = value_in(call, i);
        program->slots[call->targets[i]] = value;
        if (!(fabs(value) < limit)) are_usual = false;
    }
    return are_usual || leave_to_python(operation, program);
}

static inline bool set(const Operation *operation, Program *program) {
    const Transfer *call = &operation->transfer;
    int status;
    for (size_t i = 0; i < call->n_values; i++) {
        const double value = program->slots[call->sources[i]];
        program->slots[call->targets[i]] = value;
        if (!put_value(call, i, value)) return leave_to_python(operation, program);
    }
    status = *call->has_ended ? 0 : call_transfer(call);
    return !status || report(operation, program, status);
}

/* Our solver takes the arguments of fmi2SetRealInputDerivatives, and after them the number of values. */
static bool set_slopes(const Operation *operation, Program *program) {
    const Transfer *call = &operation->transfer;
    double *slopes = call->buffer;
    int status;
    for (size_t i = 0; i < call->n_values; i++) slopes[i] = program->slots[call->sources[i]];
    if (call->fmi == 2)
        status = ((int (*)(void *, const unsigned *, size_t, const int *, const double *))call->function)(
            call->instance, call->references, call->n_references, call->orders, slopes);
    else
        status = ((int (*)(void *, const unsigned *, size_t, const int *, const double *, size_t))call->function)(
            call->instance, call->references, call->n_references, call->orders, slopes, call->n_values);
    return !status || report(operation, program, status);
}

static inline bool do_step(const Operation *operation, Program *program) {
    const DoStep *call = &operation->do_step;
    const double time = program->slots[call->time_slot];
    const double length = call->length_slot < 0 ? call->length : program->slots[call->length_slot];
    int status;
    if (call->fmi == 2)
        status = ((int (*)(void *, double, double, int))call->function)(call->instance, time, length, *call->never_goes_back);
    else
        status = ((int (*)(void *, double, double, bool, bool *, bool *, bool *, double *))call->function)(
            call->instance, time, length, *call->never_goes_back, call->needs_event, call->ends, call->returned_early,
            call->reached);
    return (!status && !*call->ends) || report(operation, program, status);
}

static bool save(const Operation *operation, Program *program) {
    const Rollback *call = &operation->rollback;
    int status = call->solver ? call->save_solver(call->solver) : 0;
    if (status && !report(operation, program, status)) return false;
    *call->never_goes_back = false;
    if (*call->state && call->free_state) {
        call->free_state(call->instance, call->state);
        *call->state = NULL;
    }
    status = call->get_state(call->instance, call->state);
    return !status || report(operation, program, status);
}

static bool restore(const Operation *operation, Program *program) {
    const Rollback *call = &operation->rollback;
    int status = call->solver ? call->restore_solver(call->solver) : 0;
    if (status && !report(operation, program, status)) return false;
    status = call->set_state(call->instance, *call->state);
    *call->has_ended = false;
    return !status || report(operation, program, status);
}
