/* The least change to a step's increment that keeps the total of every law, local ones included.
 *
 * Each law's gradient over the grid is a stencil loop, so the cost is linear: one sweep for the totals
 * and the gradients' inner products, and one to move along them. Unknowns are weighed by their motion.
 */

enum { MM_CORRECTIONS = 40, MM_SIZES = 2 * MM_LANES * MM_LAWS, MM_PRODUCTS = MM_SIZES + MM_LAWS };

typedef struct {
    mm_state *run;
    double weights[MM_UNKNOWNS], lengths[MM_LAWS];
} mm_correction;

MM_INLINE const double *mm_gradient(const mm_chunk *chunk, int law, int unknown)
{
    return chunk->out[2 * MM_LAWS + law * MM_UNKNOWNS + unknown];
}

static void mm_add_products(const mm_sweep *s, const mm_chunk *chunk)
{
    const mm_correction *c = s->context;
    double *tallies = mm_tallies(c->run, chunk->block);
    mm_add_laws(tallies, chunk);
    for (int a = 0; a < MM_LAWS; a++) {
        double size = 0;
#pragma omp simd reduction(+ : size)
        for (int i = 0; i < chunk->count; i++) size += chunk->out[MM_LAWS + a][i];
        tallies[MM_SIZES + a] += size;
        for (int b = 0; b <= a; b++)
            for (int j = 0; j < MM_UNKNOWNS; j++)
                if (c->weights[j] > 0)
                    tallies[MM_PRODUCTS + a * MM_LAWS + b] +=
                        c->weights[j] * mm_dot(mm_gradient(chunk, a, j), mm_gradient(chunk, b, j), chunk->count);
    }
}

static void mm_store_correction(const mm_sweep *s, const mm_chunk *chunk)
{
    const mm_correction *c = s->context;
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        double *update = ((mm_work *)c->run->work)->update + j * s->stride + chunk->cell;
        memset(update, 0, chunk->count * sizeof(double));
        for (int law = 0; c->weights[j] > 0 && law < MM_LAWS; law++) {
            const double length = c->weights[j] * c->lengths[law], *gradient = mm_gradient(chunk, law, j);
            for (int i = 0; i < chunk->count; i++) update[i] += length * gradient[i];
        }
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

/* `targets` are the totals to reach, per volume of a cell. */
static int mm_correct(mm_state *run, const double *targets)
{
    mm_correction c = {.run = run};
    mm_measures m;
    double motion[MM_UNKNOWNS], total = 0;
    mm_apply_update(run, 0, &m);
    for (int j = 0; j < MM_UNKNOWNS; j++) motion[j] = j < MM_SHOWN ? m.increment[j] : 0, c.weights[j] = motion[j] * motion[j];
    mm_sweep sweep = mm_step_sweep(run, &mm_law_gradients);
    sweep.context = &c;
    for (int attempt = 0; attempt < MM_CORRECTIONS; attempt++) {
        double gram[MM_LAWS][MM_LAWS], miss[MM_LAWS], noise[MM_LAWS], size = 0, share = 0;
        int missed = 0;
        sweep.finish = mm_add_products;
        mm_tallied(run, mm_sweep_block, &sweep);
        for (int a = 0; a < MM_LAWS; a++) {
            miss[a] = mm_law_total(run, a) - targets[a];
            /* The cells' rounding errors are independent, so their sum is well below its bound. */
            noise[a] = DBL_EPSILON * (mm_tally_sum(run, MM_SIZES + a) / sqrt((double)run->grid->cells) + fabs(targets[a]));
            missed |= fabs(miss[a]) > (attempt ? 8 : 1) * noise[a];
            for (int b = 0; b <= a; b++) gram[a][b] = gram[b][a] = mm_tally_sum(run, MM_PRODUCTS + a * MM_LAWS + b);
        }
        if (!mm_all_finite(miss, MM_LAWS)) return MM_NOT_FINITE;
        if (missed) {
            mm_solve_gram(gram, miss, noise, c.lengths);
            sweep.finish = mm_store_correction;
            mm_each_block(run->grid, run->threads, mm_sweep_block, &sweep);
            mm_apply_update(run, 1, &m);
            for (int j = 0; j < MM_SHOWN; j++) {
                if (motion[j] == 0) continue;
                const double scale = ((mm_work *)run->work)->known_sizes[j] + motion[j];
                size = mm_max(size, m.update[j] / scale);
                share = mm_max(share, m.update[j] / motion[j]);
            }
            if (size > 1e-13) total += share; /* beside a steady state, noise is large for the motion */
        }
        if (size < 1e-10) { /* its square is below rounding, even where the law has slopes in it */
            run->largest_correction = mm_max(run->largest_correction, total);
            return MM_OK;
        }
    }
    return MM_NO_CONVERGENCE;
}
