/* The polynomials of coupled signals, as in extrapolation.py. Only executor.c includes this. */

enum { MOST_POINTS = 3 };

typedef struct {
    double value, slope, bend;
} Polynomial;

static void remember(const Extrapolation *coupling, double *slots) {
    double *clock = slots + coupling->clock;
    for (int i = 0; i < coupling->count; i++) {
        double *track = slots + coupling->tracks[i];
        for (int age = coupling->order; age > 0; age--) track[TRACK_PAST + age] = track[TRACK_PAST + age - 1];
        track[TRACK_PAST] = slots[coupling->presents[i]];
        track[TRACK_AHEAD] = NAN;
    }
    for (int age = coupling->order; age > 0; age--) clock[CLOCK_PAST + age] = clock[CLOCK_PAST + age - 1];
    clock[CLOCK_PAST] = clock[CLOCK_TIME];
    if (clock[CLOCK_SAMPLES] <= coupling->order) clock[CLOCK_SAMPLES] += 1;
}

static Polynomial polynomial_of(const double *track, const double *clock, int order) {
    const double now = clock[CLOCK_TIME];
    const int samples = track[TRACK_IS_SMOOTH] ? (int)clock[CLOCK_SAMPLES] : 1;
    double t[MOST_POINTS] = {0}, y[MOST_POINTS] = {0}, first = 0, second = 0;
    int count = 0;
    if (!isnan(track[TRACK_AHEAD])) {
        t[count] = now + clock[CLOCK_LENGTH] - now;
        y[count++] = track[TRACK_AHEAD];
    }
    for (int age = 0; age < samples && count <= order; age++) {
        t[count] = clock[CLOCK_PAST + age] - now;
        y[count++] = track[TRACK_PAST + age];
    }
    if (count > 1) first = (y[0] - y[1]) / (t[0] - t[1]);
    if (count > 2) second = (first - (y[1] - y[2]) / (t[1] - t[2])) / (t[0] - t[2]);
    return (Polynomial){y[0] - first * t[0] + second * t[0] * t[1], first - second * (t[0] + t[1]), 2 * second};
}

static void extrapolate(const Extrapolation *inputs, double *slots) {
    const double *clock = slots + inputs->clock;
    const double length = clock[CLOCK_LENGTH];
    for (int i = 0; i < inputs->count; i++) {
        const double factor = inputs->scales[2 * i], offset = inputs->scales[2 * i + 1];
        double *ramp = slots + inputs->ramps[i], start;
        Polynomial p = {slots[inputs->presents[i]], 0, 0};
        if (inputs->tracks[i] >= 0) p = polynomial_of(slots + inputs->tracks[i], clock, inputs->order);
        start = inputs->takes_slopes ? p.value : p.value + length * (p.slope / 2 + length * p.bend / 6);
        ramp[RAMP_START] = start * factor + offset;
        ramp[RAMP_SLOPE] = p.slope * factor;
        ramp[RAMP_BEND] = p.bend * factor;
        ramp[RAMP_END] = (p.value + length * (p.slope + length * p.bend / 2)) * factor + offset;
    }
}
