/* The native executor: runs lists of operations. A function that returns false has left a Python exception. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "operations.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

static bool call_python(void *callable, const Operation *operation, Program *program) {
    void *result = program->call(callable);
    if (result) program->release(result);
    else if (!program->failed_component) program->failed_component = operation->component;
    return result != NULL;
}

static bool leave_to_python(const Operation *operation, Program *program) {
    return call_python(operation->in_python, operation, program);
}

static bool report(const Operation *operation, Program *program, int status) {
    program->slots[FMI_STATUS] = status;
    return call_python(operation->on_trouble, operation, program);
}

static bool perform_group(const Group *group, Program *program);

#include "extrapolation.c"
#include "fixed_point.c"
#include "fmi_calls.c"

static inline void record(const Selection *table, double *slots) {
    double *row = table->numbers + (size_t)slots[ROW_COUNT] * table->n_slots;
    for (size_t i = 0; i < table->n_slots; i++) row[i] = slots[table->slots[i]];
    slots[ROW_COUNT] += 1;
}

static inline bool is_within(const Selection *limits, const double *slots) {
    for (size_t i = 0; i < limits->n_slots; i++) {
        const double value = slots[limits->slots[i]];
        if (!(limits->numbers[2 * i] <= value && value <= limits->numbers[2 * i + 1])) return false;
    }
    return true;
}

static inline void copy(const Copy *copy, double *slots) {
    for (size_t i = 0; i < copy->count; i++) {
        const double value = slots[copy->sources[i]];
        slots[copy->targets[i]] = copy->scales ? value * copy->scales[2 * i] + copy->scales[2 * i + 1] : value;
    }
}

static bool copy_matrix(const LiveMatrix *matrix) {
    if (!matrix->address) return false;
    for (ptrdiff_t j = 0; j < matrix->columns; j++) {
        for (ptrdiff_t i = 0; i < matrix->rows; i++) {
            const char *entry = matrix->address + i * matrix->row_stride + j * matrix->column_stride;
            memcpy(&matrix->copy[j * matrix->rows + i], entry, sizeof(double));
        }
    }
    return true;
}

static bool apply_law(const Operation *operation, Program *program) {
    const Kernel *kernel = &operation->kernel;
    int verdict = *kernel->needs_python ? LAW_NEEDS_PYTHON : LAW_TRY_NEXT;
    for (int i = 0; i < kernel->n_matrices; i++)
        if (!copy_matrix(&kernel->matrices[i])) verdict = LAW_NEEDS_PYTHON;
    for (int i = 0; i < kernel->n_sources; i++) kernel->arguments[i] = program->slots[kernel->sources[i]];
    for (int i = 0; i < *kernel->n_laws && verdict == LAW_TRY_NEXT; i++)
        verdict = kernel->laws[i](kernel->arguments, kernel->memory, kernel->results, kernel->constants[i]);
    if (verdict != LAW_HOLDS) return leave_to_python(operation, program);
    for (int i = 0; i < kernel->n_targets; i++) {
        if (!isfinite(kernel->results[i])) return leave_to_python(operation, program);
        program->slots[kernel->targets[i]] = kernel->results[i];
    }
    return true;
}

static inline bool perform(const Operation *operation, Program *program) {
    double *slots = program->slots;
    if (operation->every != 1 && (long long)slots[STEP_NUMBER] % operation->every) return true;
    switch (operation->kind) {
    case GET: return get(operation, program);
    case SET: return set(operation, program);
    case SET_SLOPES: return set_slopes(operation, program);
    case STEP: return do_step(operation, program);
    case SAVE: return save(operation, program);
    case RESTORE: return restore(operation, program);
    case SOLVE: return solve(operation, program);
    case KERNEL: return apply_law(operation, program);
    case WATCH: return is_within(&operation->selection, slots) || leave_to_python(operation, program);
    case RECORD: record(&operation->selection, slots); return true;
    case COPY: copy(&operation->copy, slots); return true;
    case REMEMBER: remember(&operation->extrapolation, slots); return true;
    case EXTRAPOLATE: extrapolate(&operation->extrapolation, slots); return true;
    case GROUP:
        if (operation->group.required_slot < 0 || slots[operation->group.required_slot])
            return perform_group(&operation->group, program);
        return leave_to_python(operation, program);
    default: return leave_to_python(operation, program);
    }
}

static bool perform_group(const Group *group, Program *program) {
    for (int i = 0; i < group->count; i++)
        if (!perform(&group->operations[i], program)) return false;
    return true;
}

EXPORT void execute(Program *program, int steps) {
    double *slots = program->slots;
    program->failed_component = NULL;
    for (int at = 0;; at++) {
        const Operation *operation;
        if (at == program->count) at = program->body;
        if (at == program->body && steps-- == 0) return;
        operation = &program->operations[at];
        if (operation->kind == NEXT_INSTANT) {
            if (slots[IS_ENDING]) return;
            slots[STEP_NUMBER] += 1;
            slots[TIME] = operation->grid.origin + slots[STEP_NUMBER] * operation->grid.step;
        } else if (!perform(operation, program)) {
            return;
        }
    }
}

EXPORT int operation_size(void) { return sizeof(Operation); }
