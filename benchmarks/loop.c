/* The floor: a ring of FMI 2 FMUs under Jacobi, recording each one's output, with no checks. */
#include <stddef.h>

typedef int (*Transfer)(void *, const unsigned *, size_t, double *);
typedef int (*Step)(void *, double, double, int);

void ring(void **fmus, int count, Transfer get, Transfer set, Step step, unsigned output, unsigned input, int steps,
          double length, double *rows) {
    for (int k = 0; k <= steps; k++, rows += count) {
        for (int i = 0; i < count; i++) get(fmus[i], &output, 1, &rows[i]);
        for (int i = 0; i < count; i++) set(fmus[i], &input, 1, &rows[i ? i - 1 : count - 1]);
        for (int i = 0; i < count && k < steps; i++) step(fmus[i], k * length, length, 1);
    }
}

/* One FMU with a given input at each step of 1 s. */
void driven(void *fmu, Transfer get, Transfer set, Step step, unsigned output, unsigned input, int steps,
            double *inputs, double *outputs) {
    for (int k = 0; k <= steps; k++) {
        get(fmu, &output, 1, &outputs[k]);
        set(fmu, &input, 1, &inputs[k]);
        if (k < steps) step(fmu, k, 1, 1);
    }
}
