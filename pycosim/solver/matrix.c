/* Gaussian elimination with row pivoting, on a matrix stored row by row. */
#include "solver.h"

INTERNAL int matrix_allocate(Matrix *m, int n) {
    m->n = n;
    m->a = malloc(((size_t)n * n + 1) * sizeof(double));
    m->pivot = malloc((3 * (size_t)n + 1) * sizeof(int));
    if (!m->a || !m->pivot) return 0;
    m->first = m->pivot + n;
    m->last = m->first + n;
    return 1;
}

INTERNAL void matrix_free(Matrix *m) {
    free(m->a);
    free(m->pivot);
}

static void swap_rows(Matrix *m, int i, int k) {
    double *a = m->a + (size_t)i * m->n, *b = m->a + (size_t)k * m->n;
    int first = m->first[i], last = m->last[i];
    for (int j = 0; j < m->n; j++) {
        double held = a[j];
        a[j] = b[j];
        b[j] = held;
    }
    m->first[i] = m->first[k];
    m->last[i] = m->last[k];
    m->first[k] = first;
    m->last[k] = last;
}

INTERNAL int matrix_factor(Matrix *m) {
    size_t n = m->n;
    for (int i = 0; i < m->n; i++) {
        int first = 0, last = m->n - 1;
        while (first < last && m->a[i * n + first] == 0) first++;
        while (last > first && m->a[i * n + last] == 0) last--;
        m->first[i] = first;
        m->last[i] = last;
    }
    for (int k = 0; k < m->n; k++) {
        const double *top = m->a + k * n;
        int best = k;
        for (int i = k + 1; i < m->n; i++)
            if (m->first[i] <= k && fabs(m->a[i * n + k]) > fabs(m->a[best * n + k])) best = i;
        m->pivot[k] = best;
        if (best != k) swap_rows(m, best, k);
        if (top[k] == 0 || !isfinite(top[k])) return 0;
        for (int i = k + 1; i < m->n; i++) {
            double *row = m->a + i * n;
            if (m->first[i] > k || row[k] == 0) continue;
            row[k] /= top[k];
            for (int j = k + 1; j <= m->last[k]; j++) row[j] -= row[k] * top[j];
            if (m->last[i] < m->last[k]) m->last[i] = m->last[k];
        }
    }
    return 1;
}

INTERNAL void matrix_solve(const Matrix *m, double *b) {
    size_t n = m->n;
    for (int i = 0; i < m->n; i++) {
        double held = b[m->pivot[i]];
        b[m->pivot[i]] = b[i];
        for (int j = m->first[i]; j < i; j++) held -= m->a[i * n + j] * b[j];
        b[i] = held;
    }
    for (int i = m->n - 1; i >= 0; i--) {
        for (int j = i + 1; j <= m->last[i]; j++) b[i] -= m->a[i * n + j] * b[j];
        b[i] /= m->a[i * n + i];
    }
}
