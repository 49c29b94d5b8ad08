/* The time loop, and the functions that the header declares around it. */
#ifndef MM_PDE_LOOP_H
#define MM_PDE_LOOP_H

#include <stdlib.h>

#include "mm-ghosts.h"
#include "mm-pde-kernels.h"
#include "mm-pde-newton.h"
#include "mm-pde-totals.h"
#include "mm-pde-work.h"
#include "mm-sparse.h"

#if MM_CORRECTED
#include "mm-pde-correct.h"
#endif

/* ---- On time levels ---- */

static void mm_note_not_finite(const mm_sweep *s, const mm_chunk *chunk)
{
    for (int j = 0; j < MM_UNKNOWNS; j++)
        if (!mm_all_finite(chunk->out[j], chunk->count)) ((char *)s->context)[chunk->block] = 1;
}

/* Gives the residual if `F` is not null, else the Jacobian. */
static int mm_on_levels(const mm_grid *grid, const double *levels, double t, double dt,
                        const double *params, int threads, double *F, mm_matrix *matrix)
{
    char spoilt[MM_MOST_BLOCKS] = {0};
    double *terms = malloc((MM_LEVELS * MM_UNKNOWNS * grid->ghosts + 1) * sizeof(double));
    if (!terms) return MM_NO_MEMORY;
    mm_level_ghosts(grid, t, dt, params, terms);
    mm_sweep sweep = {
        .grid = grid, .kernel = &mm_level_residual, .scalars = {t, dt, params, grid->width, {0}},
        .stride = grid->cells, .ghost_terms = terms, .ghost_planes = MM_LEVELS,
        .target = F, .finish = mm_note_not_finite, .context = spoilt,
    };
    for (int level = 0; level < MM_LEVELS; level++) sweep.planes[level] = levels + level * MM_UNKNOWNS * grid->cells;
    if (F)
        mm_each_block(grid, threads, mm_sweep_block, &sweep);
    else
        mm_assemble(sweep, &mm_level_jacobian, threads, matrix);
    free(terms);
    return memchr(spoilt, 1, sizeof spoilt) ? MM_NOT_FINITE : MM_OK;
}

int MM_PUBLIC(residual)(const mm_grid *grid, const double *levels, double t, double dt,
                        const double *params, int threads, double *F)
{
    return mm_on_levels(grid, levels, t, dt, params, threads, F, 0);
}

int MM_PUBLIC(jacobian)(const mm_grid *grid, const double *levels, double t, double dt,
                        const double *params, int threads, double *values, int32_t *columns)
{
    mm_matrix matrix = mm_new_matrix(mm_level_pattern, mm_level_jacobian.output_count, values, columns);
    memset(columns, -1, grid->cells * matrix.entries * sizeof(int32_t));
    return mm_on_levels(grid, levels, t, dt, params, threads, 0, &matrix);
}

/* ---- A run ---- */

static void mm_prepare_ghosts(mm_state *run)
{
    mm_step_ghosts(run, mm_newest(run), ((mm_work *)run->work)->ghost_terms);
}

static void mm_invariants(mm_state *run, double *invariants)
{
    mm_prepare_ghosts(run);
    mm_sweep sweep = mm_step_sweep(run, &mm_densities);
    sweep.scalars.t = run->t0 + (double)(mm_newest(run) - MM_AHEAD) * run->dt;
    mm_totals(run, sweep, invariants);
}

/* Counts a solved step's outflow, after correcting the step if some laws are kept only in total. */
static int mm_settle(mm_state *run)
{
    double leaving[MM_LAWS + 1];
    mm_sweep sweep = mm_step_sweep(run, &mm_outflows);
    sweep.edges_only = 1;
    mm_totals(run, sweep, leaving);
#if MM_CORRECTED
    double targets[MM_LAWS];
    for (int law = 0; law < MM_LAWS; law++)
        targets[law] = (run->totals[law] - run->outflow[law] - run->dt * leaving[law]) / mm_volume(run->grid);
    const int status = mm_correct(run, targets);
    if (status) return status;
#endif
    for (int law = 0; law < MM_LAWS; law++) mm_add(run->outflow + law, run->outflow_lost + law, run->dt * leaving[law]);
    return MM_OK;
}

/* With a context, first adds the increment to the history and to the trend. */
static void mm_commit_piece(const mm_pass *pass, int j, int64_t at, int64_t count, double *tallies)
{
    const mm_state *run = pass->run;
    const double *term = run->increment + at;
    double *trend = run->trend + at;
    const int64_t apart = MM_UNKNOWNS * run->stride;
    if (pass->context) {
#pragma omp simd
        for (int64_t i = 0; i < count; i++) {
            double difference = term[i];
            for (int k = 0; k < MM_TREND; k++) {
                const double before = trend[k * apart + i];
                trend[k * apart + i] = difference;
                difference -= before;
            }
        }
        for (int k = mm_depth[j] - 1; k >= 0; k--) {
            double *sum = run->history + k * apart + at, *lost = run->lost + k * apart + at;
#pragma omp simd
            for (int64_t i = 0; i < count; i++) mm_add(sum + i, lost + i, term[i]);
            term = sum;
        }
    }
    tallies += j * (MM_TREND + 1);
    for (int k = 0; k <= MM_TREND; k++) {
        const double *values = k < MM_TREND ? trend + k * apart : run->history + (mm_depth[j] - 1) * apart + at;
        tallies[k] = mm_max(tallies[k], mm_largest(values, count));
    }
}

static void mm_commit(mm_state *run, int add)
{
    mm_work *work = run->work;
    double sizes[MM_UNKNOWNS * (MM_TREND + 1)];
    MM_PASS(run, mm_commit_piece, add ? run : 0);
    mm_tallies_in_all(run, 0, MM_UNKNOWNS * (MM_TREND + 1), MM_MAXIMA, sizes);
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        for (int k = 0; k < MM_TREND; k++) work->trend_sizes[j][k] = sizes[j * (MM_TREND + 1) + k];
        work->known_sizes[j] = sizes[j * (MM_TREND + 1) + MM_TREND];
    }
}

int MM_PUBLIC(open)(mm_state *run)
{
    mm_work *work = run->work;
    if (!work) {
        const size_t terms = (MM_DEPTH + 1) * MM_UNKNOWNS * run->grid->ghosts;
        if (!(work = run->work = calloc(1, sizeof *work + terms * sizeof(double)))) return MM_NO_MEMORY;
        double **vectors[] = {&work->residual, &work->update, &work->shadow, &work->search,
                              &work->image, &work->second_image, &work->preconditioned};
        for (int k = 0; k < (run->part ? 2 : MM_WORK_VECTORS); k++) *vectors[k] = mm_plane(run, run->scratch, k, 0);
        work->ghost_terms = (double *)(work + 1);
        for (int axis = 0; axis < MM_AXES; axis++) work->box.count[axis] = work->box.whole[axis] = run->grid->shape[axis];
        if (run->part) work->box = *run->part;
    }
    run->method = MM_MEAN_BLOCK;
    work->factored = 0;
    run->weights[0] = 0;
    mm_commit(run, 0);
    mm_invariants(run, run->totals);
    for (int law = 0; law < MM_LAWS; law++) run->totals[law] += run->outflow[law];
    return MM_OK;
}

void MM_PUBLIC(close)(mm_state *run)
{
    mm_work *work = run->work;
    if (!work) return;
    free(work->matrix.values);
    free(work->band.rows);
    free(work->gradients);
    free(work);
    run->work = 0;
}

void MM_PUBLIC(observe)(mm_state *run, double *state, double *invariants, double *outflow)
{
    const int64_t cells = run->grid->cells;
    const int starting = run->step + MM_LAG + 1 < MM_START_LEVELS;
    for (int j = 0; j < MM_UNKNOWNS; j++, state += cells) {
        const double *values = starting ? run->start + run->step * MM_UNKNOWNS * run->stride : run->history;
        memcpy(state, values + j * run->stride, cells * sizeof(double));
        const int back = starting ? 0 : MM_LAG - mm_lag[j];
        double binomial = 1;
        for (int k = 1; k <= back; k++) {
            binomial *= (double)(k - 1 - back) / k;
            for (int64_t i = 0; i < cells; i++) state[i] += binomial * mm_plane(run, run->history, k, j)[i];
        }
    }
    mm_invariants(run, invariants);
    for (int law = 0; law < MM_LAWS; law++) outflow[law] = run->outflow[law];
}

static void mm_store_sizes(const mm_sweep *s, const mm_chunk *chunk)
{
    for (int j = 0; j < MM_UNKNOWNS; j++)
        memcpy((double *)s->context + j * s->stride + chunk->cell, chunk->out[MM_UNKNOWNS + j], chunk->count * sizeof(double));
}

void MM_PUBLIC(system)(mm_state *run, double *F, double *size, double *values, int32_t *columns)
{
    mm_prepare_ghosts(run);
    mm_sweep sweep = mm_step_sweep(run, &mm_step_residual);
    if (values) {
        mm_matrix matrix = mm_new_matrix(mm_step_pattern, MM_STEP_ENTRIES, values, columns);
        memset(columns, -1, run->grid->cells * MM_STEP_ENTRIES * sizeof(int32_t));
        mm_assemble(sweep, &mm_step_jacobian, run->threads, &matrix);
    }
    sweep.target = F;
    sweep.finish = mm_store_sizes;
    sweep.context = size;
    mm_each_block(run->grid, run->threads, mm_sweep_block, &sweep);
}

int MM_PUBLIC(settle)(mm_state *run)
{
    mm_prepare_ghosts(run);
    return mm_settle(run);
}

int MM_PUBLIC(advance)(mm_state *run, int64_t steps, int64_t every, double *states,
                       double *invariants, double *outflow)
{
    for (; steps > 0; steps--) {
        if (run->step + 1 + MM_LAG >= MM_START_LEVELS) {
            mm_prepare_ghosts(run);
            int status = mm_solve_step(run);
            if (status || (status = mm_settle(run))) return status;
            mm_commit(run, 1);
        }
        run->step++;
        if (every > 0 && run->step % every == 0) {
            MM_PUBLIC(observe)(run, states, invariants, outflow);
            states += MM_UNKNOWNS * run->grid->cells;
            invariants += MM_LAWS;
            outflow += MM_LAWS;
        }
    }
    return MM_OK;
}

#endif
