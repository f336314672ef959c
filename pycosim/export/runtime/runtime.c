/* The whole runtime as one translation unit. FMI_VERSION is 2 or 3. */
#include "access.c"
#include "core.c"
#include "evaluate.c"
#include "events.c"
#include "exchange.c"
#include "matrix.c"
#include "snapshot.c"
#include "step.c"

#if FMI_VERSION == 2
#include "fmi2.c"
#else
#include "fmi3.c"
#endif
