/* Step-size control, for any stepper that can estimate its error. */
#ifndef MM_CONTROL_H
#define MM_CONTROL_H

#include "mm-step.h"

#ifdef MM_ADAPTIVE

MM_INLINE int mm_has_arrived(const mm_state *run) { return run->t == run->end; }

static MM_ONCE int mm_adaptive_step(mm_state *run, mm_stepper *stepper)
{
    for (int status = MM_NO_CONVERGENCE;; run->retries++) {
        /* The step is the difference of two times, so that time does not drift from the state. */
        const double t = fabs(run->end - run->t) <= 1.01 * fabs(run->dt) ? run->end : run->t + run->dt;
        const double h = t - run->t;
        if (fabs(run->dt) <= 8 * DBL_EPSILON * fabs(run->t) || fabs(h) < 1e-290) return status ? status : MM_NO_CONVERGENCE;
        mm_trial trial;
        double error = 0;
        status = mm_try_until(run, stepper, t, &error, &trial);
        if (status == MM_NO_MEMORY) return status;
        if (!status && error <= 1) status = mm_finish_step(run, &trial);
        run->dt = h * (status ? 0.5 : mm_max(0.2, mm_min(3, 0.85 * pow(error + 1e-300, -1.0 / MM_ERROR_ORDER))));
        if (!status && error <= 1) return MM_OK;
        mm_note_rejection(run);
    }
}

MM_INLINE int mm_next_step(mm_state *run, mm_stepper *stepper)
{
    return run->adaptive ? mm_adaptive_step(run, stepper) : mm_fixed_step(run, stepper);
}

#else

MM_INLINE int mm_has_arrived(const mm_state *run) { return 0; }
MM_INLINE int mm_next_step(mm_state *run, mm_stepper *stepper) { return mm_fixed_step(run, stepper); }

#endif

#endif
