/* Totals of the laws over the grid, with compensation in each of a few lanes. */
#ifndef MM_PDE_TOTALS_H
#define MM_PDE_TOTALS_H

#include "mm-pde-work.h"

MM_INLINE void mm_add_laws(double *tallies, const mm_chunk *chunk)
{
    for (int law = 0; law < MM_LAWS; law++) {
        double *sums = tallies + 2 * MM_LANES * law, *compensation = sums + MM_LANES;
        const double *values = chunk->out[law];
        int i = 0;
        for (; i + MM_LANES <= chunk->count; i += MM_LANES) {
#pragma omp simd
            for (int lane = 0; lane < MM_LANES; lane++) mm_add(sums + lane, compensation + lane, values[i + lane]);
        }
        for (int lane = 0; i < chunk->count; i++, lane++) mm_add(sums + lane, compensation + lane, values[i]);
    }
}

static void mm_add_totals(const mm_sweep *s, const mm_chunk *chunk)
{
    mm_add_laws(mm_tallies(s->context, chunk->block), chunk);
}

static void mm_law_totals(const mm_state *run, double *totals)
{
    double sums[2 * MM_LAWS + 1] = {0}, *compensation = sums + MM_LAWS;
    for (int law = 0; law < MM_LAWS; law++)
        for (int64_t block = 0; block < run->grid->blocks; block++)
            for (int k = 0; k < 2 * MM_LANES; k++)
                mm_add(sums + law, compensation + law, mm_tallies(run, block)[2 * MM_LANES * law + k]);
    if (MM_LAWS) mm_over_parts(run, sums, 2 * MM_LAWS, MM_SUMS);
    for (int law = 0; law < MM_LAWS; law++) totals[law] = sums[law] + compensation[law];
}

MM_INLINE double mm_volume(const mm_grid *grid)
{
    double volume = 1;
    for (int axis = 0; axis < MM_AXES; axis++) volume *= grid->width[axis];
    return volume;
}

static void mm_totals(mm_state *run, mm_sweep sweep, double *totals)
{
    sweep.finish = mm_add_totals;
    sweep.context = run;
    if (MM_LAWS) mm_tallied(run, mm_sweep_block, &sweep);
    mm_law_totals(run, totals);
    for (int law = 0; law < MM_LAWS; law++) totals[law] *= mm_volume(run->grid);
}

#endif
