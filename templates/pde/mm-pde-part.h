/* One process's share of a step, for a parallel solver that keeps a cell's unknowns side by side.
 *
 * Only the increment's halo is ever exchanged. The history is summed from it cell by cell, halo
 * included, so every process holds the same bits for a cell as its owner does.
 */
#ifndef MM_PDE_PART_H
#define MM_PDE_PART_H

#include "mm-mean-block.h"
#include "mm-pde-kernels.h"
#include "mm-pde-newton.h"
#include "mm-pde-stepper.h"
#include "mm-pde-work.h"
#include "mm-sparse.h"
#include "mm-step.h"

/* The place in the owned box of one of its cells. Cells that follow one another do so there too. */
MM_INLINE int64_t mm_owned_index(const mm_grid *grid, const mm_part *part, int64_t cell)
{
    int64_t index = 0, apart = 1;
    for (int axis = MM_AXES - 1; axis >= 0; cell /= grid->shape[axis], apart *= part->count[axis--])
        index += (cell % grid->shape[axis] - part->first[axis]) * apart;
    return index;
}

/* Stores rows * the first outputs. */
static void mm_interleave(const mm_sweep *s, const mm_chunk *chunk)
{
    enum { M = MM_UNKNOWNS };
    const mm_state *run = s->context;
    double *owned = ((const mm_work *)run->work)->owned + M * mm_owned_index(s->grid, run->part, chunk->cell);
    double rows[M][M];
    const double *out[M];
    memcpy(rows, run->part->rows, sizeof rows);
    for (int j = 0; j < M; j++) out[j] = chunk->out[j];
#pragma omp simd
    for (int64_t i = 0; i < chunk->count; i++)
        for (int j = 0; j < M; j++) {
            double sum = rows[j][0] * out[0][i];
            for (int n = 1; n < M; n++) sum = MM_FMA(rows[j][n], out[n][i], sum);
            owned[i * M + j] = sum;
        }
}

typedef struct {
    const mm_state *run;
    const double *padded;
} mm_separation;

/* planes = columns * padded, on some cells. */
static void mm_separate(const mm_separation *s, int64_t from, int64_t count, double *planes, int64_t stride)
{
    double columns[MM_UNKNOWNS];
    const double *padded = s->padded + from * MM_UNKNOWNS;
    memcpy(columns, s->run->part->columns, sizeof columns);
#pragma omp simd
    for (int64_t i = 0; i < count; i++)
        for (int j = 0; j < MM_UNKNOWNS; j++) planes[j * stride + i] = columns[j] * padded[i * MM_UNKNOWNS + j];
}

static void mm_separate_block(const void *context, int64_t block)
{
    const mm_separation *s = context;
    const int64_t *bounds = s->run->grid->block_cells + block;
    mm_separate(s, bounds[0], bounds[1] - bounds[0], ((mm_work *)s->run->work)->update + bounds[0], s->run->stride);
}

/* Replaces the increment, and tallies as mm_update_piece does. */
static void mm_replace_block(const void *context, int64_t block)
{
    enum { PIECE = 256 };
    const mm_separation *s = context;
    const int64_t *bounds = s->run->grid->block_cells + block;
    double next[MM_UNKNOWNS * PIECE], *tallies = mm_tallies(s->run, block);
    for (int64_t cell = bounds[0]; cell < bounds[1]; cell += PIECE) {
        const int64_t count = bounds[1] - cell < PIECE ? bounds[1] - cell : PIECE;
        mm_separate(s, cell, count, next, PIECE);
        for (int j = 0; j < MM_UNKNOWNS; j++) {
            double *increment = s->run->increment + j * s->run->stride + cell, *update = next + j * PIECE;
#pragma omp simd
            for (int64_t i = 0; i < count; i++) {
                const double value = update[i];
                update[i] = increment[i] - value;
                increment[i] = value;
            }
            tallies[j] = mm_max(tallies[j], mm_largest(increment, count));
            tallies[MM_UNKNOWNS + j] = mm_max(tallies[MM_UNKNOWNS + j], mm_largest(update, count));
        }
    }
}

void MM_PUBLIC(part_guess)(mm_state *run, int extrapolate)
{
    mm_prepare_ghosts(run);
    mm_guess(run, extrapolate ? MM_TREND : 0, &((mm_work *)run->work)->measures);
}

void MM_PUBLIC(part_get)(mm_state *run, double *owned)
{
    const mm_part *part = run->part;
    const int64_t length = part->count[MM_AXES - 1];
    double factors[MM_UNKNOWNS];
    for (int j = 0; j < MM_UNKNOWNS; j++) factors[j] = 1 / part->columns[j];
    for (int64_t row = 0; row < mm_owned_rows(part); row++, owned += length * MM_UNKNOWNS) {
        const double *increment = run->increment + mm_owned_row(run->grid, part, row);
#pragma omp simd
        for (int64_t i = 0; i < length; i++)
            for (int j = 0; j < MM_UNKNOWNS; j++) owned[i * MM_UNKNOWNS + j] = factors[j] * increment[j * run->stride + i];
    }
}

void MM_PUBLIC(part_set)(mm_state *run, const double *padded)
{
    mm_tallied(run, mm_replace_block, &(mm_separation){run, padded});
    mm_note_update(run, &((mm_work *)run->work)->measures);
}

static void mm_finish_residual(const mm_sweep *s, const mm_chunk *chunk)
{
    mm_add_squares(s, chunk);
    if (((const mm_work *)((const mm_state *)s->context)->work)->owned) mm_interleave(s, chunk);
}

int MM_PUBLIC(part_residual)(mm_state *run, double *owned)
{
    mm_work *work = run->work;
    mm_part *part = run->part;
    mm_measures *now = &work->measures;
    const mm_measures then = *now;
    work->owned = owned;
    const int finite = mm_measure_into(run, now, 0, mm_finish_residual);
    memcpy(part->scales, now->scale, sizeof now->scale);
    part->excess = mm_tolerances(now, part->tolerances);
    part->rounding = finite && mm_at_rounding_level(now);
    part->smaller = mm_merit(now, &then) < mm_merit(&then, &then);
    part->negligible = mm_update_was_negligible(run, now, 0);
    return finite ? MM_OK : MM_NOT_FINITE;
}

void MM_PUBLIC(part_mix)(mm_state *run, double *owned)
{
    enum { M = MM_UNKNOWNS };
    const int64_t cells = mm_owned_rows(run->part) * run->part->count[MM_AXES - 1];
    double rows[M][M];
    memcpy(rows, run->part->rows, sizeof rows);
    for (int64_t i = 0; i < cells; i++, owned += M) {
        double old[M];
        memcpy(old, owned, sizeof old);
        for (int j = 0; j < M; j++) {
            owned[j] = rows[j][0] * old[0];
            for (int n = 1; n < M; n++) owned[j] = MM_FMA(rows[j][n], old[n], owned[j]);
        }
    }
}

void MM_PUBLIC(part_product)(mm_state *run, const double *padded, double *owned)
{
    mm_work *work = run->work;
    mm_sweep sweep = mm_step_sweep(run, &mm_step_product);
    mm_each_block(run->grid, run->threads, mm_separate_block, &(mm_separation){run, padded});
    work->owned = owned;
    sweep.planes[MM_VECTOR_PLANE] = work->update;
    sweep.finish = mm_interleave;
    sweep.context = run;
    mm_each_block(run->grid, run->threads, mm_sweep_block, &sweep);
    run->linear_iterations++;
}

int MM_PUBLIC(part_mean_inverse)(mm_state *run, double *inverse)
{
    return mm_invert_mean_block(run, run->part->scales, inverse);
}

typedef struct {
    const mm_part *part;
    int64_t count, *cells, *neighbours;
    double *values;
    int slots[MM_POINTS];
} mm_block_rows;

static void mm_store_block_rows(const mm_sweep *s, const mm_chunk *chunk)
{
    enum { M = MM_UNKNOWNS, P = MM_STEP_POINTS };
    mm_block_rows *b = s->context;
    for (int i = 0; i < chunk->count; i++, b->count++) {
        double *values = memset(b->values + b->count * M * P * M, 0, M * P * M * sizeof(double));
        b->cells[b->count] = b->neighbours[b->count * P] = chunk->cell + i;
        for (int e = 0; e < MM_STEP_ENTRIES; e++) {
            const mm_entry entry = mm_step_pattern[e];
            const int slot = b->slots[entry.point];
            double value = chunk->out[e][i] * b->part->columns[entry.unknown];
            b->neighbours[b->count * P + slot] = mm_column_cell(s->grid, chunk, i, entry, &value);
            for (int row = 0; row < M; row++)
                values[(row * P + slot) * M + entry.unknown] += b->part->rows[row][entry.row] * value;
        }
    }
}

int64_t MM_PUBLIC(part_jacobian)(mm_state *run, int64_t block, int64_t *cells, int64_t *neighbours, double *values)
{
    mm_block_rows rows = {run->part, 0, cells, neighbours, values, {0}};
    mm_sweep sweep = mm_step_sweep(run, &mm_step_jacobian);
    for (int slot = 0; slot < MM_STEP_POINTS; slot++) rows.slots[mm_step_points[slot]] = slot;
    sweep.finish = mm_store_block_rows;
    sweep.context = &rows;
    mm_sweep_block(&sweep, block);
    return rows.count;
}

int MM_PUBLIC(part_finish)(mm_state *run)
{
    mm_trial trial;
    mm_propose(run, &trial);
    return mm_finish_step(run, &trial);
}

#endif
