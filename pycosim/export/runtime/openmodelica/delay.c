/* In the place of omc's own delay(), which interpolates linearly and cannot be rolled back. */
#include "omc.h"

double delayImpl(DATA *data, threadData_t *thread, int number, double value, double delay, double longest_delay) {
    if (delay < 0) throwStreamPrint(thread, "A delay is %g, but cannot be negative.", delay);
    if (!(delay <= longest_delay))
        throwStreamPrint(thread, "A delay is %g, but must be between 0 and %g.", delay, longest_delay);
    return delayed_value(&lock_holder->histories[number], data->localData[0]->timeValue, value, delay);
}

/* Only notes the arguments; delays_extend keeps them once a step has been accepted. */
void storeDelayedExpression(DATA *data, threadData_t *thread, int number, double value, double delay,
                            double longest_delay) {
    History *history = &lock_holder->histories[number];
    history->value = value;
    history->delay = delay;
    history->longest_delay = longest_delay;
}

double delayZeroCrossing(DATA *data, threadData_t *thread, unsigned number, unsigned relation, double delay) {
    return -1; /* delay_margin does its work */
}
