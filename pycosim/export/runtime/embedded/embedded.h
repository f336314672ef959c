/* What the embedded exporter's equations hold for one instance, beside its slots. */
#ifndef PYCOSIM_EMBEDDED_H
#define PYCOSIM_EMBEDDED_H

#include "equations.h"
#include "kernels.h"

/* The arrays are parts of one allocation, which starts at `sample_counts`. Only the first two are state. */
struct Equations {
    double *sample_counts; /* the number of each sample's next instant */
    double *warned;        /* for each check, whether it has been reported */
    double *result;        /* of the last kernel */
    double *newton;        /* four vectors for the largest loop */
    double *guesses;       /* the loops' unknowns at the last accepted point */
    Matrix loop_matrix;
    const Loop *failed_loop;
    char error_message[MESSAGE_SIZE];
};

static const Kernels *kernels_of(const Instance *instance) {
    return instance->model->generated;
}

#endif
