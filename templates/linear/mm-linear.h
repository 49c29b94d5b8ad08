/* Choosing how to solve J update = residual.
 *
 * One dimension takes banded LU. Two and three take BiCGStab, at first with no matrix at all. When
 * that is slow the step is stiff, and the run moves on to stronger preconditioners and keeps them.
 */
#ifndef MM_LINEAR_H
#define MM_LINEAR_H

#include <stdlib.h>

#include "mm-banded.h"
#include "mm-dense.h"
#include "mm-ilu.h"
#include "mm-krylov.h"
#include "mm-pde-kernels.h"
#include "mm-pde-work.h"
#include "mm-sparse.h"

/* Jacobian-vector products allowed before the next method is tried. */
static const int64_t mm_budgets[] = {80, 300, 300, 60, 20000};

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

static int mm_assemble_step(mm_state *run)
{
    mm_work *work = run->work;
    const size_t entries = run->grid->cells * MM_STEP_ENTRIES, order = run->grid->cells * MM_UNKNOWNS;
    if (!work->matrix.values) {
        double *values = malloc(entries * sizeof(double) + (entries + order) * sizeof(int32_t));
        if (!values) return MM_NO_MEMORY;
        work->matrix = mm_new_matrix(mm_step_pattern, MM_STEP_ENTRIES, values, (int32_t *)(values + entries));
        work->diagonals = work->matrix.columns + entries;
        memset(work->matrix.columns, -1, entries * sizeof(int32_t));
    }
    mm_assemble(mm_step_sweep(run, 0), &mm_step_jacobian, run->threads, &work->matrix);
    return MM_OK;
}

static int mm_solve_banded(mm_state *run, const double *tolerances)
{
    mm_work *work = run->work;
    if (!work->factored) {
        /* Steady factors keep their first weights, so that a resumed run makes the same ones. */
        const int kept = MM_STEADY && run->weights[0] > 0;
        for (int j = 0; !kept && j < MM_UNKNOWNS; j++) run->weights[j] = MM_UNKNOWNS > 1 ? 1 / tolerances[j] : 1;
        if (!work->band.rows && mm_band_open(&work->band, run->grid->cells)) return MM_NO_MEMORY;
        mm_band_fill(&work->band, mm_step_sweep(run, &mm_step_jacobian), run->threads, run->weights);
        const int status = mm_band_factor(&work->band);
        if (status) return status;
        work->factored = 1;
    }
    mm_band_solve(&work->band, work->residual, run->stride, work->update);
    return MM_OK;
}

static int mm_make_preconditioner(mm_state *run)
{
    mm_work *work = run->work;
    if (run->method == MM_DIRECT && !run->factor) return MM_NO_CONVERGENCE;
    const int status = mm_assemble_step(run);
    if (status) return status;
    if (run->method == MM_DIRECT) return run->factor(work->matrix.values, work->matrix.columns);
    return mm_ilu_factor(&work->matrix, run->grid->cells * MM_UNKNOWNS, run->method == MM_MODIFIED_ILU, work->diagonals);
}

static int mm_solve_iteratively(mm_state *run, const double *tolerances, const double *scale,
                                double reduction, int *reached)
{
    mm_work *work = run->work;
    mm_krylov k = {.run = run, .mixed = run->method == MM_MEAN_BLOCK || run->method == MM_LAST_RESORT};
    const int fresh = k.mixed || !work->factored;
    int status = k.mixed ? mm_invert_mean_block(run, scale, (double *)k.mix) : fresh ? mm_make_preconditioner(run) : MM_OK;
    if (status) return status;
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        double tolerance = k.mixed ? 0 : tolerances[j];
        for (int i = 0; k.mixed && i < MM_UNKNOWNS; i++) tolerance += fabs(k.mix[j][i]) * tolerances[i];
        k.weights[j] = 1 / (tolerance * tolerance);
    }
    status = mm_bicgstab(&k, reduction, mm_budgets[run->method], reached);
    /* Sparse LU is dear, so it serves the rest of the step. */
    work->factored = !status && (MM_STEADY || run->method == MM_DIRECT);
    return status;
}

static void mm_residual_again(mm_state *run)
{
    mm_sweep sweep = mm_step_sweep(run, &mm_step_residual);
    sweep.target = ((mm_work *)run->work)->residual;
    mm_each_block(run->grid, run->threads, mm_sweep_block, &sweep);
}

/* `tolerances` bound the 2-norm of what is left of each equation, and `reached` tells whether they
 * were met; an iterative solve may stop sooner, at the given relative `reduction`. */
static int mm_solve_linear(mm_state *run, const double *tolerances, const double *scale,
                           double reduction, int *reached)
{
    mm_work *work = run->work;
    *reached = 1;
    if (MM_AXES == 1) return mm_solve_banded(run, tolerances);
    for (;;) {
        const int stale = work->factored && !MM_STEADY;
        const int status = mm_solve_iteratively(run, tolerances, scale, reduction, reached);
        if (!status || status == MM_INTERRUPTED) return status;
        work->factored = 0;
        /* A failed solve may have left NaN outside the mask, where nothing would overwrite it. */
        memset(run->scratch, 0, MM_WORK_VECTORS * MM_UNKNOWNS * run->stride * sizeof(double));
        if (run->method == MM_LAST_RESORT || (run->method == MM_DIRECT && run->factor && !stale)) {
            run->method = MM_MEAN_BLOCK; /* the iterate is at fault, not the method */
            return status;
        }
        run->method += !stale;
        mm_residual_again(run);
    }
}

#endif
