/* Many runs at once. They step in lanes where the scheme has mm_lockstep, and else one by one. */
#ifndef MM_ENSEMBLE_H
#define MM_ENSEMBLE_H

#include "mm-math.h"
#include "mm-scheme.h"
#include MM_GROUP_STEPPER

/* Takes at least one step and at most `steps`, and returns how many. */
static int64_t mm_advance_group(mm_state *const *runs, int32_t *const *statuses, int size, int64_t steps)
{
#if MM_LOCKSTEP
    const int64_t taken = mm_lockstep(runs, size, steps);
    if (taken) return taken;
    steps = 1;
#endif
    for (int k = 0; k < size; k++) *statuses[k] = MM_ADVANCE(runs[k], steps);
    return steps;
}

void MM_PUBLIC(ensemble)(mm_state *runs, int64_t count, int64_t steps, int64_t every, int64_t members,
                         double *states, double *invariants, int32_t *status)
{
    for (int64_t first = 0; first < count; first += MM_GROUP) {
        for (int64_t done = 0, row = 0; done < steps;) {
            mm_state *live[MM_GROUP];
            int32_t *statuses[MM_GROUP];
            int size = 0;
            for (int64_t k = first; k < count && k < first + MM_GROUP; k++)
                if (!status[k]) live[size] = runs + k, statuses[size++] = status + k;
            if (!size) break;
            const int64_t from = live[0]->step, until_save = every > 0 ? every - from % every : INT64_MAX;
            const int64_t taken = mm_advance_group(live, statuses, size, until_save < steps - done ? until_save : steps - done);
            done += taken;
            for (int k = 0; taken == until_save && k < size; k++) {
                const int64_t at = row * members + (live[k] - runs);
                if (!*statuses[k]) MM_PUBLIC(observe)(live[k], states + at * MM_SAVED, invariants + at * MM_LAWS);
            }
            row += taken == until_save;
        }
    }
}

#endif
