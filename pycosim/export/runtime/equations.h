/* What the runtime asks of a model's equations. Each exporter's folder has an equations.c that answers.
 *
 * The equations take the time, the states, the inputs and the parameters from the instance's slots, and
 * leave their results there. Functions that return int give 0 on failure. */
#ifndef PYCOSIM_EQUATIONS_H
#define PYCOSIM_EQUATIONS_H

#include "core.h"

INTERNAL_DECLARATION int equations_allocate(Instance *instance);
INTERNAL_DECLARATION void equations_free(Instance *instance);
INTERNAL_DECLARATION void equations_reset(Instance *instance);
/* Whatever they hold beside the slots. */
INTERNAL_DECLARATION int equations_transfer(Instance *instance, Archive *archive);

/* These log why they failed. */
INTERNAL_DECLARATION int equations_initialize(Instance *instance); /* again after each change of a value */
INTERNAL_DECLARATION int equations_start(Instance *instance);      /* when initialisation mode ends */
/* After a change during the run: the calculated parameters, their assertions and the nominals. */
INTERNAL_DECLARATION int equations_update_parameters(Instance *instance);
INTERNAL_DECLARATION int equations_check(Instance *instance); /* the assertions, on up-to-date values */
INTERNAL_DECLARATION int equations_complete_step(Instance *instance, int event_may_follow);
INTERNAL_DECLARATION int equations_handle_event(Instance *instance);
INTERNAL_DECLARATION int equations_terminate(Instance *instance);

/* These may be called at trial points, and log nothing. equations_error says why the last one failed. */
INTERNAL_DECLARATION int equations_values(Instance *instance);
INTERNAL_DECLARATION int equations_rates(Instance *instance, double *rates);
INTERNAL_DECLARATION int equations_margins(Instance *instance, double *margins);
INTERNAL_DECLARATION int equations_initial_values(Instance *instance); /* like equations_initialize, for differences */
INTERNAL_DECLARATION int equations_jacobian(Instance *instance, double h);
/* The derivatives along instance->seeds, by the scalars' `tangent` rows; NULL on failure. */
INTERNAL_DECLARATION const double *equations_tangent(Instance *instance);
INTERNAL_DECLARATION const char *equations_error(Instance *instance); /* NULL if there is none */

INTERNAL_DECLARATION int
equations_event_is_due(Instance *instance); /* also brings the values up to date, if it is not */
INTERNAL_DECLARATION double equations_next_event_time(const Instance *instance);
/* Turns the margins into FMI's event indicators, whose signs change at a crossing and not again at the event. */
INTERNAL_DECLARATION void equations_sign_indicators(const Instance *instance, double *margins);
INTERNAL_DECLARATION const char *equations_margin_place(const Instance *instance, int margin);

/* As in solver.h. */
INTERNAL_DECLARATION void equations_keep_guesses(Instance *instance);
INTERNAL_DECLARATION void equations_restore_guesses(Instance *instance);

#endif
