/* The least change to a step's increment that keeps the total of every law, local ones included.
 *
 * Each law's gradient over the grid is a stencil loop, so the cost is linear. Unknowns are weighed by
 * their motion. If a density holds slopes, "least" counts the slopes of the change too: its plain
 * gradient is rough, and following that would be an unstable step of explicit diffusion.
 */
#ifndef MM_PDE_CORRECT_H
#define MM_PDE_CORRECT_H

#include <stdlib.h>

#include "mm-pde-filter.h"
#include "mm-pde-kernels.h"
#include "mm-pde-newton.h"
#include "mm-pde-totals.h"
#include "mm-pde-work.h"

enum { MM_CORRECTIONS = 200, MM_SIZES = 2 * MM_LANES * MM_LAWS };

typedef struct {
    mm_state *run;
    double weights[MM_SHOWN], lengths[MM_LAWS], memory[MM_SHOWN][MM_AXES];
} mm_correction;

MM_INLINE double *mm_gradient(const mm_state *run, int law, int unknown)
{
    return ((mm_work *)run->work)->gradients + (law * MM_SHOWN + unknown) * run->stride;
}

static void mm_store_gradients(const mm_sweep *s, const mm_chunk *chunk)
{
    const mm_state *run = s->context;
    double *tallies = mm_tallies(run, chunk->block);
    mm_add_laws(tallies, chunk);
    for (int law = 0; law < MM_LAWS; law++) {
        tallies[MM_SIZES + law] += mm_dot(chunk->out[MM_LAWS + law], chunk->out[MM_LAWS + law], chunk->count);
        for (int j = 0; j < MM_SHOWN; j++)
            memcpy(mm_gradient(run, law, j) + chunk->cell, chunk->out[2 * MM_LAWS + law * MM_SHOWN + j],
                   chunk->count * sizeof(double));
    }
}

static void mm_products_piece(const mm_pass *pass, int j, int64_t at, int64_t count, double *tallies)
{
    const mm_correction *c = pass->context;
    const int64_t cell = at - j * c->run->stride;
    for (int a = 0; j < MM_SHOWN && a < MM_LAWS; a++)
        for (int b = 0; b <= a; b++) {
            tallies[a * MM_LAWS + b] +=
                c->weights[j] * mm_dot(mm_gradient(c->run, a, j) + cell, mm_gradient(c->run, b, j) + cell, count);
            /* Not in a loop of its own: with AVX-512, gcc 12 miscompiles mirroring a 4 × 4 triangle. */
            tallies[b * MM_LAWS + a] = tallies[a * MM_LAWS + b];
        }
}

static void mm_combination_piece(const mm_pass *pass, int j, int64_t at, int64_t count, double *tallies)
{
    const mm_correction *c = pass->context;
    double *update = ((mm_work *)c->run->work)->update + at;
    memset(update, 0, count * sizeof(double));
    for (int law = 0; j < MM_SHOWN && law < MM_LAWS; law++) {
        const double length = c->weights[j] * c->lengths[law];
        const double *gradient = mm_gradient(c->run, law, j) + (at - j * c->run->stride);
        for (int64_t i = 0; i < count; i++) update[i] += length * gradient[i];
    }
}

/* Solves the Gram system, strongest law first. A law that depends on the others drops out, and so
 * does one that nearly does and misses only by noise. */
static void mm_solve_gram(double (*gram)[MM_LAWS], double *miss, const double *noise, double *lengths)
{
    double first[MM_LAWS];
    int order[MM_LAWS], rank = 0;
    for (int a = 0; a < MM_LAWS; a++) first[a] = gram[a][a], lengths[a] = 0;
    for (int round = 0; round < MM_LAWS; round++) {
        int p = -1;
        double best = 1e-13;
        for (int a = 0; a < MM_LAWS; a++)
            if (first[a] > 0 && gram[a][a] > best * first[a]) best = gram[a][a] / first[a], p = a;
        if (p < 0) break;
        first[p] = 0;
        if (best < 1e-4 && fabs(miss[p]) <= noise[p]) continue;
        order[rank++] = p;
        for (int a = 0; a < MM_LAWS; a++) {
            if (first[a] == 0) continue;
            const double share = gram[a][p] / gram[p][p];
            for (int b = 0; b < MM_LAWS; b++) gram[a][b] -= share * gram[p][b];
            miss[a] -= share * miss[p];
        }
    }
    while (rank--) {
        const int p = order[rank];
        lengths[p] = (miss[p] - mm_dot(gram[p], lengths, MM_LAWS)) / gram[p][p];
    }
}

/* Leaves in work->update what is to be subtracted from the increment. */
static void mm_least_update(mm_correction *c, double *miss, const double *noise)
{
    mm_state *run = c->run;
    double gram[MM_LAWS][MM_LAWS];
    for (int k = 0; MM_SLOPED && k < MM_LAWS * MM_SHOWN; k++)
        mm_filter(run, c->memory[k % MM_SHOWN], 1, mm_gradient(run, k / MM_SHOWN, k % MM_SHOWN));
    MM_PASS(run, mm_products_piece, c);
    mm_tallies_in_all(run, 0, MM_LAWS * MM_LAWS, MM_SUMS, (double *)gram);
    mm_solve_gram(gram, miss, noise, c->lengths);
    MM_PASS(run, mm_combination_piece, c);
    for (int j = 0; MM_SLOPED && j < MM_SHOWN; j++)
        mm_filter(run, c->memory[j], -1, mm_plane(run, ((mm_work *)run->work)->update, 0, j));
}

/* `targets` are the totals to reach, per volume of a cell. */
static int mm_correct(mm_state *run, const double *targets)
{
    mm_work *work = run->work;
    mm_correction c = {.run = run};
    mm_measures m;
    double motion[MM_SHOWN], total = 0;
    if (!work->gradients && !(work->gradients = calloc(MM_LAWS * MM_SHOWN * run->stride, sizeof(double))))
        return MM_NO_MEMORY;
    for (int j = 0; j < MM_SHOWN; j++) motion[j] = mm_largest(mm_plane(run, run->increment, 0, j), run->grid->cells);
    mm_over_parts(run, motion, MM_SHOWN, MM_MAXIMA);
    for (int j = 0; j < MM_SHOWN; j++) {
        c.weights[j] = motion[j];
        if (MM_SLOPED) mm_choose_memory(run, mm_plane(run, run->increment, 0, j), c.memory[j]);
        for (int axis = 0; axis < MM_AXES; axis++) c.weights[j] *= 1 - c.memory[j][axis];
        c.weights[j] *= c.weights[j];
    }
    mm_sweep sweep = mm_step_sweep(run, &mm_law_gradients);
    sweep.finish = mm_store_gradients;
    sweep.context = run;
    for (int attempt = 0; attempt < MM_CORRECTIONS; attempt++) {
        double miss[MM_LAWS], noise[MM_LAWS], size = 0, share = 0;
        int missed = 0;
        mm_tallied(run, mm_sweep_block, &sweep);
        mm_law_totals(run, miss);
        mm_tallies_in_all(run, MM_SIZES, MM_LAWS, MM_SUMS, noise);
        for (int law = 0; law < MM_LAWS; law++) {
            miss[law] -= targets[law];
            /* The cells' rounding errors are independent, so they add in squares. */
            noise[law] = DBL_EPSILON * (sqrt(noise[law]) + fabs(targets[law]));
            missed |= fabs(miss[law]) > (attempt ? 8 : 1) * noise[law];
        }
        if (!mm_all_finite(miss, MM_LAWS)) return MM_NOT_FINITE;
        if (missed) {
            mm_least_update(&c, miss, noise);
            mm_apply_update(run, 1, &m);
            if (run->part) run->part->exchange();
            for (int j = 0; j < MM_SHOWN; j++) {
                if (motion[j] == 0) continue;
                size = mm_max(size, m.update[j] / (work->known_sizes[j] + motion[j]));
                share = mm_max(share, m.update[j] / motion[j]);
            }
            if (size > 1e-13) total += share; /* beside a steady state, noise is large for the motion */
        }
        if (size < 1e-9) { /* its square is below rounding */
            run->largest_correction = mm_max(run->largest_correction, total);
            return MM_OK;
        }
    }
    return MM_NO_CONVERGENCE;
}

#endif
