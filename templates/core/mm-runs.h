/* Vectors with one run of an ensemble in each lane. */
#ifndef MM_RUNS_H
#define MM_RUNS_H

#include "mm-math.h"
#include "mm-scheme.h"

typedef double mm_runs __attribute__((vector_size(8 * MM_GROUP)));
typedef int64_t mm_truths __attribute__((vector_size(8 * MM_GROUP)));

MM_INLINE mm_runs mm_runs_wide(double x) { return x - (mm_runs){0}; }

MM_INLINE mm_runs mm_abs(mm_runs x) { return (mm_runs)((mm_truths)x & INT64_MAX); }

MM_INLINE mm_runs mm_pick(mm_truths which, mm_runs yes, mm_runs no)
{
    return (mm_runs)((which & (mm_truths)yes) | (~which & (mm_truths)no));
}

MM_INLINE mm_runs mm_runs_max(mm_runs a, mm_runs b) { return mm_pick(a > b, a, b); }

MM_INLINE mm_runs mm_runs_min(mm_runs a, mm_runs b) { return mm_pick(a < b, a, b); }

MM_INLINE int mm_everywhere(mm_truths truths)
{
    int64_t all = -1;
    for (int lane = 0; lane < MM_GROUP; lane++) all &= truths[lane];
    return all != 0;
}

MM_INLINE void mm_runs_add(mm_runs *sum, mm_runs *compensation, mm_runs term)
{
    const mm_runs corrected = term + *compensation, next = *sum + corrected;
    *compensation = (*sum - next) + corrected;
    *sum = next;
}

/* Copies one run's values into its lane, or back. */
MM_INLINE void mm_exchange(mm_runs *vectors, int lane, double *values, int count, int back)
{
    for (int k = 0; k < count; k++) {
        if (back)
            values[k] = vectors[k][lane];
        else
            vectors[k][lane] = values[k];
    }
}

#endif
