/* What a family of schemes gives mm-correct.h, if its steps do not keep every law by themselves.
 *
 * A scheme names that header in MM_CORRECTION. Besides these functions it defines:
 *   MM_COORDINATES  the length of a vector that describes a change of the trial
 *   MM_CORRECTIONS  the most attempts in one step
 *   MM_SLACK        the rounding errors by which a law may still miss after an attempt
 *   MM_RESOLUTION   the least share of a law's squared gradient that mm_inner can tell from zero
 *   MM_DAMPED       whether to damp a weak direction; that needs coordinates of which each is about 1
 */
#ifndef MM_CORRECTION_H
#define MM_CORRECTION_H

#include "mm-stepper.h"

typedef struct mm_correction mm_correction;

static int mm_begin_correction(mm_state *run, mm_trial *trial, mm_correction *c);

/* By law, how far the trial's total is from its target, and the rounding error of that. */
static int mm_misses(mm_correction *c, double *miss, double *noise);

/* The totals' gradients as [law][coordinate], and the inner product in which "least" is meant. */
static void mm_gradients(mm_correction *c, int attempt, double *rows);
static double mm_inner(const mm_correction *c, const double *a, const double *b);

/* Changes the trial. Returns the relative size of the change, and adds its share of the step's own
 * motion to `total`. */
static double mm_apply_correction(mm_correction *c, int attempt, const double *update, double *total);

#endif
