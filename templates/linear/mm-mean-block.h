/* The preconditioner that needs no matrix. */
#ifndef MM_MEAN_BLOCK_H
#define MM_MEAN_BLOCK_H

#include "mm-dense.h"
#include "mm-pde-kernels.h"
#include "mm-pde-work.h"

/* The inverse of the mean of J's diagonal block, over a sample of the domain. It undoes the units
 * and the order of the equations at no cost in memory. */
static void mm_add_diagonal_block(const mm_sweep *s, const mm_chunk *chunk)
{
    double *block = s->context;
    for (int e = 0; e < MM_STEP_ENTRIES; e++) {
        const mm_entry entry = mm_step_pattern[e];
        for (int i = 0; entry.point == 0 && i < chunk->count; i++)
            block[entry.row * MM_UNKNOWNS + entry.unknown] += chunk->out[e][i];
    }
    block[MM_UNKNOWNS * MM_UNKNOWNS] += chunk->count;
}

static int mm_invert_mean_block(const mm_state *run, const double *scale, double *inverse)
{
    enum { M = MM_UNKNOWNS };
    const mm_grid *grid = run->grid;
    double block[M * M + 1] = {0};
    int pivots[M];
    mm_sweep sweep = mm_step_sweep(run, &mm_step_jacobian);
    sweep.finish = mm_add_diagonal_block;
    sweep.context = block;
    sweep.edges_only = !run->part; /* few, and they run all round the domain; a part may have none */
    for (int64_t b = 0; b < grid->blocks; b += block[M * M] > 0 ? 1 + grid->blocks / (run->part ? 3 : 8) : 1)
        mm_sweep_block(&sweep, b);
    mm_over_parts(run, block, M * M + 1, MM_SUMS);
    if (mm_factor(block, scale, pivots)) return MM_SINGULAR;
    for (int i = 0; i < M; i++) {
        double column[M] = {0};
        column[i] = block[M * M];
        mm_substitute(block, pivots, column);
        for (int j = 0; j < M; j++) inverse[j * M + i] = column[j];
    }
    return MM_OK;
}

#endif
