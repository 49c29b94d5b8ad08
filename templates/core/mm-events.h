/* Looking inside the next step, for a stepper that can take a step of any length. */
#ifndef MM_EVENTS_H
#define MM_EVENTS_H

#include "mm-step.h"

/* A shorter step from a copy of the run. */
int MM_PUBLIC(probe)(const mm_state *run, double t, double *state, double *invariants)
{
    mm_state copy = *run;
    mm_stepper stepper;
    mm_trial trial;
    mm_begin_stepping(&copy, &stepper);
    int status = mm_try_until(&copy, &stepper, t, 0, &trial);
    mm_end_stepping(&stepper);
    if (!status) status = mm_finish_step(&copy, &trial);
    mm_observe(&copy, &(mm_rows){.states = state, .invariants = invariants});
    return status;
}

int MM_PUBLIC(locate)(const mm_state *run, int event, double before, double after, double *t,
                      double *state, double *invariants)
{
    /* False position in the Illinois form, which keeps the zero bracketed. */
    double a = run->t, b = *t, values[MM_EVENTS + 1] = {0};
    for (int iteration = 0; iteration < 200; iteration++) {
        *t = b - after * (b - a) / (after - before);
        const int status = MM_PUBLIC(probe)(run, *t, state, invariants);
        if (status) return status;
        MM_PUBLIC(events)(1, t, state, run->params, values);
        if (values[event] == 0 || fabs(*t - b) <= DBL_EPSILON * (fabs(b) + fabs(b - run->t))) break;
        if ((values[event] < 0) == (after < 0))
            before /= 2;
        else
            a = b, before = after;
        b = *t;
        after = values[event];
    }
    return MM_OK;
}

#endif
