/* One step: the stepper's trial, corrected onto the laws and accepted. */
#ifndef MM_STEP_H
#define MM_STEP_H

#include "mm-correct.h"
#include "mm-stepper.h"
#include MM_STEPPER

MM_INLINE_IF_TINY int mm_finish_step(mm_state *run, mm_trial *trial)
{
    const int status = mm_correct(run, trial);
    if (!status) mm_accept_step(run, trial);
    return status;
}

MM_INLINE int mm_fixed_step(mm_state *run, mm_stepper *stepper)
{
    if (mm_is_starting(run)) return MM_OK;
    mm_trial trial;
    const int status = mm_try_step(run, stepper, &trial);
    return status ? status : mm_finish_step(run, &trial);
}

#endif
