/* The solver, to be included in its problem's translation unit. Each file uses only those above it. */
#include "solver.h"

#include "matrix.c"
#include "trial.c"
#include "jacobian.c"
#include "methods.c"
#include "crossings.c"
#include "adaptive.c"
#include "advance.c"
