/* Saved states. A snapshot has no pointers, so its bytes are its serialised form. */
#include "core.h"

INTERNAL size_t snapshot_size(const Instance *s) { return sizeof(Snapshot) + s->n_memory * sizeof(double); }

static uint64_t hashed(uint64_t hash, const void *data, size_t size) { /* FNV-1a */
    for (size_t i = 0; i < size; i++) hash = (hash ^ ((const unsigned char *)data)[i]) * 0x100000001b3u;
    return hash;
}

static uint64_t checksum(const Instance *s, const void *bytes) {
    uint64_t hash = hashed(0xcbf29ce484222325u + s->co_simulation, s->model->token, strlen(s->model->token));
    return hashed(hash, (const char *)bytes + sizeof(uint64_t), snapshot_size(s) - sizeof(uint64_t));
}

INTERNAL int snapshot_take(Instance *s, void **snapshot) {
    Snapshot *taken;
    if (!s) return 0;
    if (!snapshot) return fail(s, "GetFMUState: the pointer is NULL.");
    if (!*snapshot && !(*snapshot = calloc(1, snapshot_size(s)))) return fail(s, "Out of memory.");
    taken = *snapshot;
    memcpy(&taken->status, &s->status, sizeof s->status);
    memcpy(taken->memory, s->memory, s->n_memory * sizeof(double));
    return 1;
}

INTERNAL int snapshot_free(void **snapshot) {
    if (snapshot) {
        free(*snapshot);
        *snapshot = NULL;
    }
    return 1;
}

INTERNAL int snapshot_restore(Instance *s, const void *snapshot) {
    const Snapshot *taken = snapshot;
    if (!s) return 0;
    if (!taken) return fail(s, "SetFMUState: the state is NULL.");
    memcpy(&s->status, &taken->status, sizeof s->status);
    memcpy(s->memory, taken->memory, s->n_memory * sizeof(double));
    s->last_rates = NULL;
    return 1;
}

static int check_size(Instance *s, const void *bytes, const void *snapshot, size_t size) {
    if (!s) return 0;
    if (!bytes || !snapshot) return fail(s, "A pointer to a saved state is NULL.");
    return size == snapshot_size(s) || fail(s, "A saved state of this FMU has %lu bytes, not %lu.",
                                            (unsigned long)snapshot_size(s), (unsigned long)size);
}

INTERNAL int snapshot_write(Instance *s, const void *snapshot, void *bytes, size_t size) {
    uint64_t sum;
    if (!check_size(s, bytes, snapshot, size)) return 0;
    sum = checksum(s, snapshot);
    memcpy(bytes, snapshot, size);
    memcpy(bytes, &sum, sizeof sum);
    return 1;
}

INTERNAL int snapshot_read(Instance *s, const void *bytes, size_t size, void **snapshot) {
    uint64_t sum;
    if (!check_size(s, bytes, snapshot, size)) return 0;
    memcpy(&sum, bytes, sizeof sum);
    if (sum != checksum(s, bytes)) return fail(s, "These bytes are damaged, or are the state of another FMU.");
    if (!(*snapshot = malloc(size))) return fail(s, "Out of memory.");
    memcpy(*snapshot, bytes, size);
    return 1;
}
