/* Saved states. A snapshot has no pointers, so its bytes are its serialised form. */
#include "equations.h"

static int make_room(Archive *archive, size_t size) {
    unsigned char *bytes;
    if (size <= archive->capacity) return 1;
    if (!(bytes = realloc(archive->bytes, 2 * size))) return 0;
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
    archive->position = archive->has_failed = 0;
}

/* All that an event can change; in a whole archive, also the histories. */
static int transfer_model(Instance *s, Archive *archive) {
    transfer(archive, &s->status, sizeof s->status);
    transfer(archive, s->v, s->model->n_slots * sizeof(double));
    for (int i = 0; i < s->model->n_texts; i++) transfer_text(archive, &s->texts[i]);
    if (!equations_transfer(s, archive)) return 0;
    delays_transfer(s, archive);
    return !archive->has_failed || fail(s, "Out of memory.");
}

INTERNAL int remember_before_event(Instance *s) {
    rewind_for(&s->before_event, 0);
    s->status.tentative = transfer_model(s, &s->before_event);
    return s->status.tentative;
}

INTERNAL int undo_tentative_event(Instance *s) {
    const Status now = s->status;
    rewind_for(&s->before_event, 1);
    if (!transfer_model(s, &s->before_event)) return 0;
    s->status.ramped = now.ramped;
    s->status.inputs_set = now.inputs_set;
    return 1;
}

static int transfer_instance(Instance *s, Archive *archive) {
    Archive *before = &s->before_event;
    uint64_t room_for_checksum = 0;
    transfer(archive, &room_for_checksum, sizeof room_for_checksum);
    if (!transfer_model(s, archive)) return 0;
    transfer(archive, &s->solver.memory, sizeof s->solver.memory);
    transfer(archive, s->ramps, 3 * s->model->real_inputs.count * sizeof(double));
    transfer_text(archive, &s->end_reason);
    if (s->status.tentative) {
        transfer(archive, &before->size, sizeof before->size);
        archive->has_failed |= !make_room(before, before->size);
        transfer(archive, before->bytes, before->size);
    }
    return !archive->has_failed || fail(s, "Out of memory.");
}

static int saves_state(Instance *s, const void *pointer) {
    if (!s) return 0;
    if (!s->model->saves_state)
        return fail(s, "This FMU cannot save its state, because external code or spatialDistribution holds part of it.");
    return pointer || fail(s, "A pointer to a saved state is NULL.");
}

INTERNAL int snapshot_take(Instance *s, void **snapshot) {
    Archive *archive;
    if (!saves_state(s, snapshot)) return 0;
    if (!*snapshot && !(*snapshot = calloc(1, sizeof(Archive)))) return fail(s, "Out of memory.");
    archive = *snapshot;
    archive->is_whole = 1;
    rewind_for(archive, 0);
    return transfer_instance(s, archive);
}

INTERNAL int snapshot_free(void **snapshot) {
    if (snapshot && *snapshot) {
        free(((Archive *)*snapshot)->bytes);
        free(*snapshot);
        *snapshot = NULL;
    }
    return 1;
}

INTERNAL int snapshot_restore(Instance *s, const void *snapshot) {
    Archive archive;
    if (!saves_state(s, snapshot)) return 0;
    archive = *(const Archive *)snapshot;
    rewind_for(&archive, 1);
    s->solver.has_rates = 0;
    return transfer_instance(s, &archive);
}

static uint64_t hashed(uint64_t hash, const void *data, size_t size) { /* FNV-1a */
    for (size_t i = 0; i < size; i++) hash = (hash ^ ((const unsigned char *)data)[i]) * 0x100000001b3u;
    return hash;
}

/* Over the model's token and all that follows the checksum itself. */
static uint64_t checksum(const Instance *s, const void *bytes, size_t size) {
    uint64_t hash = hashed(0xcbf29ce484222325u + s->co_simulation, s->model->token, strlen(s->model->token));
    return hashed(hash, (const char *)bytes + sizeof(uint64_t), size - sizeof(uint64_t));
}

INTERNAL int snapshot_size(Instance *s, const void *snapshot, size_t *size) {
    if (!saves_state(s, snapshot) || !given(s, size)) return 0;
    *size = ((const Archive *)snapshot)->size;
    return 1;
}

INTERNAL int snapshot_write(Instance *s, const void *snapshot, void *bytes, size_t size) {
    const Archive *archive = snapshot;
    uint64_t sum;
    if (!saves_state(s, snapshot) || !given(s, bytes)) return 0;
    if (size != archive->size)
        return fail(s, "This saved state has %lu bytes, not %lu.", (unsigned long)archive->size, (unsigned long)size);
    sum = checksum(s, archive->bytes, size);
    memcpy(bytes, archive->bytes, size);
    memcpy(bytes, &sum, sizeof sum);
    return 1;
}

INTERNAL int snapshot_read(Instance *s, const void *bytes, size_t size, void **snapshot) {
    Archive *archive;
    uint64_t sum = 0;
    if (!saves_state(s, bytes) || !given(s, snapshot)) return 0;
    if (size > sizeof sum) memcpy(&sum, bytes, sizeof sum);
    if (size <= sizeof sum || sum != checksum(s, bytes, size))
        return fail(s, "These bytes are damaged, or are the state of another FMU.");
    if (!(*snapshot = archive = calloc(1, sizeof(Archive)))) return fail(s, "Out of memory.");
    archive->is_whole = 1;
    transfer(archive, (void *)bytes, size);
    return !archive->has_failed || fail(s, "Out of memory.");
}
