/* The least change to a step's increment that keeps the total of every law, local ones included.
 *
 * Each law's gradient over the grid is a stencil loop, so the cost is linear. Unknowns are weighed by
 * their motion. If a density holds slopes, "least" counts the slopes of the change too: its plain
 * gradient is rough, and following that would be an unstable step of explicit diffusion.
 */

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

/* Per axis, what a filter keeps from cell to cell, so that it spans the increment's own wavelength. */
static void mm_choose_memory(const mm_grid *grid, const double *increment, double *memory)
{
    int64_t apart = 1;
    for (int axis = MM_AXES - 1; axis >= 0; apart *= grid->shape[axis--]) {
        const int64_t count = grid->cells - apart;
        const double square = mm_dot(increment, increment, count) + mm_dot(increment + apart, increment + apart, count);
        const double slopes = square - 2 * mm_dot(increment, increment + apart, count);
        memory[axis] = square > 0 ? exp(-mm_max(sqrt(mm_max(2 * slopes / square, 0)), 4.0 / grid->shape[axis])) : 0;
    }
}

/* y[k] = x[k] + a y[k-1] along a line, four at a time so that the chain of dependence is short.
 * Returns the last y, and stores all in place if asked. */
MM_INLINE double mm_recur(double a, double carried, double *x, int64_t next, int64_t count, int store)
{
    const double powers[] = {a, a * a, a * a * a, (a * a) * (a * a)};
    for (; count >= 4; count -= 4, x += 4 * next) {
        double own = 0;
        for (int k = 0; k < 4; k++) {
            own = k ? MM_FMA(a, own, x[k * next]) : x[0];
            if (store) x[k * next] = MM_FMA(powers[k], carried, own);
        }
        carried = MM_FMA(powers[3], carried, own);
    }
    for (; count; count--, x += next) {
        carried = MM_FMA(a, carried, *x);
        if (store) *x = carried;
    }
    return carried;
}

/* An exponential filter along each axis in one direction. The other direction is its transpose, and
 * the two together invert 1 - l² Δ. */
static void mm_filter(const mm_grid *grid, const double *memory, int direction, double *values)
{
    int64_t apart = 1;
    for (int axis = MM_AXES - 1; axis >= 0; apart *= grid->shape[axis--]) {
        const int64_t count = grid->shape[axis], next = direction * apart;
        const double a = memory[axis];
        if (!(a > 0)) continue;
        const int64_t reach = (int64_t)mm_min((double)count, -20 / log(a)); /* until it has faded */
        const double laps = mm_conditions[2 * axis][0] == MM_PERIODIC ? 1 / (1 - pow(a, (double)count)) : 0;
        for (int64_t slab = 0; slab < grid->cells; slab += count * apart) {
            double *first = values + slab + (direction < 0) * (count - 1) * apart;
            for (int64_t i = 0; i < apart; i++) {
                const double carried = laps ? laps * mm_recur(a, 0, first + i + (count - reach) * next, next, reach, 0) : 0;
                mm_recur(a, carried, first + i, next, apart == 1 ? count : 1, 1);
            }
            for (int64_t k = 1; apart > 1 && k < count; k++)
                for (int64_t i = 0; i < apart; i++) first[k * next + i] += a * first[(k - 1) * next + i];
        }
    }
}

static void mm_products_piece(const mm_pass *pass, int j, int64_t at, int64_t count, double *tallies)
{
    const mm_correction *c = pass->context;
    const int64_t cell = at - j * c->run->stride;
    for (int a = 0; j < MM_SHOWN && a < MM_LAWS; a++)
        for (int b = 0; b <= a; b++)
            tallies[a * MM_LAWS + b] +=
                c->weights[j] * mm_dot(mm_gradient(c->run, a, j) + cell, mm_gradient(c->run, b, j) + cell, count);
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
        mm_filter(run->grid, c->memory[k % MM_SHOWN], 1, mm_gradient(run, k / MM_SHOWN, k % MM_SHOWN));
    MM_PASS(run, mm_products_piece, c);
    for (int a = 0; a < MM_LAWS; a++)
        for (int b = 0; b <= a; b++) gram[a][b] = gram[b][a] = mm_tally_sum(run, a * MM_LAWS + b);
    mm_solve_gram(gram, miss, noise, c->lengths);
    MM_PASS(run, mm_combination_piece, c);
    for (int j = 0; MM_SLOPED && j < MM_SHOWN; j++)
        mm_filter(run->grid, c->memory[j], -1, mm_plane(run, ((mm_work *)run->work)->update, 0, j));
}

/* `targets` are the totals to reach, per volume of a cell. */
static int mm_correct(mm_state *run, const double *targets)
{
    mm_work *work = run->work;
    mm_correction c = {.run = run};
    mm_measures m;
    double motion[MM_SHOWN], total = 0;
    if (!work->gradients && !(work->gradients = malloc(MM_LAWS * MM_SHOWN * run->stride * sizeof(double))))
        return MM_NO_MEMORY;
    for (int j = 0; j < MM_SHOWN; j++) {
        const double *increment = mm_plane(run, run->increment, 0, j);
        c.weights[j] = motion[j] = mm_largest(increment, run->grid->cells);
        if (MM_SLOPED) mm_choose_memory(run->grid, increment, c.memory[j]);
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
        for (int law = 0; law < MM_LAWS; law++) {
            miss[law] = mm_law_total(run, law) - targets[law];
            /* The cells' rounding errors are independent, so they add in squares. */
            noise[law] = DBL_EPSILON * (sqrt(mm_tally_sum(run, MM_SIZES + law)) + fabs(targets[law]));
            missed |= fabs(miss[law]) > (attempt ? 8 : 1) * noise[law];
        }
        if (!mm_all_finite(miss, MM_LAWS)) return MM_NOT_FINITE;
        if (missed) {
            mm_least_update(&c, miss, noise);
            mm_apply_update(run, 1, &m);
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
