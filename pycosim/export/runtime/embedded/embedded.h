/* What the embedded exporter's equations hold for one instance, beside its slots. */
#ifndef PYCOSIM_EMBEDDED_H
#define PYCOSIM_EMBEDDED_H

#include "equations.h"
#include "kernels.h"

struct Equations {
    double *sample_counts, *warned;
    double *result, *newton, *guesses;
    Matrix loop_matrix;
    const Loop *failed_loop;
    char complaint[MESSAGE_SIZE];
};

static const Kernels *kernels_of(const Instance *s) { return s->model->generated; }

#endif
