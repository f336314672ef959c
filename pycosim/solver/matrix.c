/* Gaussian elimination with row pivoting, on a matrix stored row by row. */
#include "solver.h"

INTERNAL int matrix_allocate(Matrix *matrix, int n) {
    matrix->size = n;
    matrix->entries = malloc(((size_t)n * n + 1) * sizeof(double));
    matrix->pivot = malloc((3 * (size_t)n + 1) * sizeof(int));
    if (!matrix->entries || !matrix->pivot) return 0;
    matrix->first = matrix->pivot + n;
    matrix->last = matrix->first + n;
    return 1;
}

INTERNAL void matrix_free(Matrix *matrix) {
    free(matrix->entries);
    free(matrix->pivot);
}

static void swap_rows(Matrix *matrix, int i, int k) {
    double *a = matrix->entries + (size_t)i * matrix->size;
    double *b = matrix->entries + (size_t)k * matrix->size;
    int first = matrix->first[i];
    int last = matrix->last[i];
    for (int j = 0; j < matrix->size; j++) {
        double held = a[j];
        a[j] = b[j];
        b[j] = held;
    }
    matrix->first[i] = matrix->first[k];
    matrix->last[i] = matrix->last[k];
    matrix->first[k] = first;
    matrix->last[k] = last;
}

INTERNAL int matrix_factor(Matrix *matrix) {
    size_t n = matrix->size;
    for (int i = 0; i < matrix->size; i++) {
        int first = 0;
        int last = matrix->size - 1;
        while (first < last && matrix->entries[i * n + first] == 0)
            first++;
        while (last > first && matrix->entries[i * n + last] == 0)
            last--;
        matrix->first[i] = first;
        matrix->last[i] = last;
    }
    for (int k = 0; k < matrix->size; k++) {
        const double *top = matrix->entries + k * n;
        int best = k;
        for (int i = k + 1; i < matrix->size; i++)
            if (matrix->first[i] <= k && fabs(matrix->entries[i * n + k]) > fabs(matrix->entries[best * n + k]))
                best = i;
        matrix->pivot[k] = best;
        if (best != k) swap_rows(matrix, best, k);
        if (top[k] == 0 || !isfinite(top[k])) return 0;
        for (int i = k + 1; i < matrix->size; i++) {
            double *row = matrix->entries + i * n;
            if (matrix->first[i] > k || row[k] == 0) continue;
            row[k] /= top[k];
            for (int j = k + 1; j <= matrix->last[k]; j++)
                row[j] -= row[k] * top[j];
            if (matrix->last[i] < matrix->last[k]) matrix->last[i] = matrix->last[k];
        }
    }
    return 1;
}

INTERNAL void matrix_solve(const Matrix *matrix, double *b) {
    size_t n = matrix->size;
    for (int i = 0; i < matrix->size; i++) {
        double held = b[matrix->pivot[i]];
        b[matrix->pivot[i]] = b[i];
        for (int j = matrix->first[i]; j < i; j++)
            held -= matrix->entries[i * n + j] * b[j];
        b[i] = held;
    }
    for (int i = matrix->size - 1; i >= 0; i--) {
        for (int j = i + 1; j <= matrix->last[i]; j++)
            b[i] -= matrix->entries[i * n + j] * b[j];
        b[i] /= matrix->entries[i * n + i];
    }
}
