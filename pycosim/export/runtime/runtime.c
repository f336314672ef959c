/* The whole runtime as one translation unit. FMI_VERSION is 2 or 3. */
#include "solver.c"

#include "access.c"
#include "core.c"
#include "delays.c"
#include "derivatives.c"
#include "exchange.c"
#include "snapshot.c"
#include "step.c"

#if FMI_VERSION == 2
#include "fmi2.c"
#else
#include "fmi3.c"
#endif

/* Last, so that the macros in OpenModelica's headers reach nothing above. */
#include "equations.c"
