/* Saved states. A snapshot has no pointers, so its bytes are its serialised form. */
#include "equations.h"

static int make_room(Archive *archive, size_t size) {
    unsigned char *bytes;
    if (size <= archive->capacity) return 1;
    bytes = realloc(archive->bytes, 2 * size);
    if (!bytes) return 0;
    archive->bytes = bytes;
    archive->capacity = 2 * size;
    return 1;
}

INTERNAL void transfer(Archive *archive, void *data, size_t size) {
    const size_t end = archive->position + size;
    if (archive->has_failed || !size) return;
    archive->has_failed = archive->is_reading ? end > archive->size : !make_room(archive, end);
    if (archive->has_failed) return;
    if (archive->is_reading) memcpy(data, archive->bytes + archive->position, size);
    else memcpy(archive->bytes + archive->position, data, size);
    archive->position = end;
    if (!archive->is_reading) archive->size = end;
}

INTERNAL void transfer_text(Archive *archive, char **text) {
    if (!archive->is_reading) {
        transfer(archive, *text, strlen(*text) + 1);
    } else if (!archive->has_failed) {
        const char *stored = (const char *)archive->bytes + archive->position;
        archive->has_failed = !memchr(stored, 0, archive->size - archive->position) || !replace_text(text, stored);
        if (!archive->has_failed) archive->position += strlen(stored) + 1;
    }
}

static void rewind_for(Archive *archive, int is_reading) {
    archive->is_reading = is_reading;
    archive->position = 0;
    archive->has_failed = 0;
}

/* Transfers all that an event can change; in a whole archive, also the histories. */
static int transfer_model(Instance *instance, Archive *archive) {
    transfer(archive, &instance->status, sizeof instance->status);
    transfer(archive, instance->slots, instance->model->n_slots * sizeof(double));
    for (int i = 0; i < instance->model->n_texts; i++)
        transfer_text(archive, &instance->texts[i]);
    if (!equations_transfer(instance, archive)) return 0;
    delays_transfer(instance, archive);
    return !archive->has_failed || fail(instance, "Out of memory.");
}

INTERNAL int remember_before_event(Instance *instance) {
    rewind_for(&instance->before_event, 0);
    instance->status.tentative = transfer_model(instance, &instance->before_event);
    return instance->status.tentative;
}

INTERNAL int undo_tentative_event(Instance *instance) {
    const Status now = instance->status;
    rewind_for(&instance->before_event, 1);
    if (!transfer_model(instance, &instance->before_event)) return 0;
    instance->status.ramped = now.ramped;
    instance->status.inputs_set = now.inputs_set;
    return 1;
}

static int transfer_instance(Instance *instance, Archive *archive) {
    Archive *before = &instance->before_event;
    uint64_t room_for_checksum = 0;
    transfer(archive, &room_for_checksum, sizeof room_for_checksum);
    if (!transfer_model(instance, archive)) return 0;
    transfer(archive, &instance->solver.memory, sizeof instance->solver.memory);
    transfer(archive, instance->ramps, instance->model->real_inputs.count * sizeof(Ramp));
    transfer_text(archive, &instance->end_reason);
    if (instance->status.tentative) {
        transfer(archive, &before->size, sizeof before->size);
        if (!make_room(before, before->size)) archive->has_failed = 1;
        transfer(archive, before->bytes, before->size);
    }
    return !archive->has_failed || fail(instance, "Out of memory.");
}

static int saves_state(Instance *instance, const void *pointer) {
    if (!instance) return 0;
    if (!instance->model->saves_state)
        return fail(instance,
                    "This FMU cannot save its state, because external code or spatialDistribution holds part of it.");
    return pointer || fail(instance, "A pointer to a saved state is NULL.");
}

INTERNAL int snapshot_take(Instance *instance, void **snapshot) {
    Archive *archive;
    if (!saves_state(instance, snapshot)) return 0;
    if (!*snapshot) *snapshot = calloc(1, sizeof(Archive));
    if (!*snapshot) return fail(instance, "Out of memory.");
    archive = *snapshot;
    archive->is_whole = 1;
    rewind_for(archive, 0);
    return transfer_instance(instance, archive);
}

INTERNAL int snapshot_free(void **snapshot) {
    if (snapshot && *snapshot) {
        free(((Archive *)*snapshot)->bytes);
        free(*snapshot);
        *snapshot = NULL;
    }
    return 1;
}

INTERNAL int snapshot_restore(Instance *instance, const void *snapshot) {
    Archive archive;
    if (!saves_state(instance, snapshot)) return 0;
    archive = *(const Archive *)snapshot;
    rewind_for(&archive, 1);
    instance->solver.has_rates = 0;
    return transfer_instance(instance, &archive);
}

#define FNV_OFFSET 0xcbf29ce484222325u
#define FNV_PRIME 0x100000001b3u

/* Continues an FNV-1a hash. */
static uint64_t hashed(uint64_t hash, const void *data, size_t size) {
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ ((const unsigned char *)data)[i]) * FNV_PRIME;
    return hash;
}

/* The checksum covers the kind of instance, the model's token and all that follows the checksum itself. */
static uint64_t checksum(const Instance *instance, const void *bytes, size_t size) {
    uint64_t hash =
        hashed(FNV_OFFSET + instance->co_simulation, instance->model->token, strlen(instance->model->token));
    return hashed(hash, (const char *)bytes + sizeof(uint64_t), size - sizeof(uint64_t));
}

INTERNAL int snapshot_size(Instance *instance, const void *snapshot, size_t *size) {
    if (!saves_state(instance, snapshot) || !require_pointer(instance, size)) return 0;
    *size = ((const Archive *)snapshot)->size;
    return 1;
}

INTERNAL int snapshot_write(Instance *instance, const void *snapshot, void *bytes, size_t size) {
    const Archive *archive = snapshot;
    uint64_t sum;
    if (!saves_state(instance, snapshot) || !require_pointer(instance, bytes)) return 0;
    if (size != archive->size)
        return fail(instance, "This saved state has %lu bytes, not %lu.", (unsigned long)archive->size,
                    (unsigned long)size);
    sum = checksum(instance, archive->bytes, size);
    memcpy(bytes, archive->bytes, size);
    memcpy(bytes, &sum, sizeof sum);
    return 1;
}

INTERNAL int snapshot_read(Instance *instance, const void *bytes, size_t size, void **snapshot) {
    Archive *archive;
    uint64_t sum = 0;
    if (!saves_state(instance, bytes) || !require_pointer(instance, snapshot)) return 0;
    if (size > sizeof sum) memcpy(&sum, bytes, sizeof sum);
    if (size <= sizeof sum || sum != checksum(instance, bytes, size))
        return fail(instance, "These bytes are damaged, or are the state of another FMU.");
    archive = calloc(1, sizeof(Archive));
    *snapshot = archive;
    if (!archive) return fail(instance, "Out of memory.");
    archive->is_whole = 1;
    transfer(archive, (void *)bytes, size);
    return !archive->has_failed || fail(instance, "Out of memory.");
}
