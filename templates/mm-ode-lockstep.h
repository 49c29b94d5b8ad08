/* Stepping a group of runs with one in each SIMD lane.
 *
 * This is the plain Newton iteration of mm-ode-newton.h without pivoting. A step on which any lane
 * does not converge that way is taken by each run alone, with every safeguard.
 */

enum { MM_GROUP = MM_LANES };

#if MM_LOCKSTEP

typedef int64_t mm_truths __attribute__((vector_size(sizeof(mm_lanes))));

typedef struct {
    mm_lanes history[MM_CARRIED], lost[MM_CARRIED], trend[MM_TREND * MM_UNKNOWNS];
    mm_lanes params[MM_PARAMETERS + 1], c[MM_RUN_CONSTANTS];
} mm_group;

MM_INLINE mm_lanes mm_abs(mm_lanes x) { return (mm_lanes)((mm_truths)x & INT64_MAX); }

MM_INLINE mm_lanes mm_pick(mm_truths which, mm_lanes yes, mm_lanes no)
{
    return (mm_lanes)((which & (mm_truths)yes) | (~which & (mm_truths)no));
}

MM_INLINE int mm_everywhere(mm_truths truths)
{
    int64_t all = -1;
    for (int lane = 0; lane < MM_LANES; lane++) all &= truths[lane];
    return all != 0;
}

MM_INLINE mm_lanes mm_group_scale(const mm_group *g, const mm_lanes *increment, int j)
{
    const int top = mm_depth[j] - 1;
    return top ? mm_abs(increment[j]) + mm_abs(g->history[top * MM_UNKNOWNS + j]) : mm_abs(increment[j]);
}

/* Returns the iterations taken, or 0 if nothing was changed. */
MM_INLINE int mm_group_step(mm_group *g, double t, double dt)
{
    enum { N = MM_UNKNOWNS };
    mm_lanes increment[N], last[N], F[N], J[N * N];
    for (int j = 0; j < N; j++) {
        mm_lanes change = {0};
        for (int k = MM_TREND - 1; k > 0; k--) change += g->trend[k * N + j];
        const mm_truths smooth = 64 * mm_abs(g->trend[(MM_TREND - 1) * N + j]) < mm_group_scale(g, g->trend, j);
        increment[j] = g->trend[j] + mm_pick(smooth, change, mm_wide(0));
        last[j] = mm_wide(DBL_MAX);
    }
    int iterations = 0;
    for (mm_truths converged = {0}; !mm_everywhere(converged);) {
        if (iterations++ == MM_PLAIN_ITERATIONS) return 0;
        mm_group_iteration(increment, g->history, mm_wide(t), dt, g->params, g->c, F, J);
        for (int k = 0; k < N; k++)
            for (int i = k + 1; i < N; i++) {
                const mm_lanes factor = J[i * N + k] / J[k * N + k];
                for (int j = k + 1; j < N; j++) J[i * N + j] -= factor * J[k * N + j];
                F[i] -= factor * F[k];
            }
        converged = ~(mm_truths){0};
        for (int j = N - 1; j >= 0; j--) {
            for (int k = j + 1; k < N; k++) F[j] -= J[j * N + k] * F[k];
            F[j] /= J[j * N + j];
            increment[j] -= F[j];
            const mm_lanes size = mm_abs(F[j]), scale = mm_group_scale(g, increment, j), goal = MM_TOLERANCE * scale;
            converged &= (size <= goal) | (size * (size / mm_pick(last[j] < scale, last[j], scale)) <= goal);
            converged &= (mm_abs(g->history[j]) + scale <= DBL_MAX / 4) & (mm_abs(J[j * N + j]) <= DBL_MAX);
            last[j] = mm_pick(size <= goal, last[j], size); /* a lane that is done waits at its noise */
        }
    }
    for (int j = 0; j < N; j++) {
        mm_lanes term = increment[j];
        for (int k = 0; k < MM_TREND; k++) {
            const mm_lanes before = g->trend[k * N + j];
            g->trend[k * N + j] = term;
            term -= before;
        }
        term = increment[j];
        for (int at = (mm_depth[j] - 1) * N + j; at >= 0; at -= N) {
            const mm_lanes corrected = term + g->lost[at];
            term = g->history[at] + corrected;
            g->lost[at] = (g->history[at] - term) + corrected;
            g->history[at] = term;
        }
    }
    return iterations;
}

/* Steps until one of them needs more care, and returns how many were taken. */
static int64_t mm_lockstep(mm_state *const *runs, int size, int64_t steps)
{
    mm_group g;
    if (runs[0]->step + 1 + MM_LAG < MM_START_LEVELS) return 0;
    for (int lane = 0; lane < MM_LANES; lane++) {
        const mm_state *run = runs[lane < size ? lane : 0];
        double c[MM_RUN_CONSTANTS] = {0};
        mm_per_run(run->dt, run->params, c);
        for (int k = 0; k < MM_RUN_CONSTANTS; k++) g.c[k][lane] = c[k];
        for (int k = 0; k < MM_PARAMETERS; k++) g.params[k][lane] = run->params[k];
        for (int k = 0; k < MM_CARRIED; k++) g.history[k][lane] = run->history[k], g.lost[k][lane] = run->lost[k];
        for (int k = 0; k < MM_TREND * MM_UNKNOWNS; k++) g.trend[k][lane] = run->trend[k];
    }
    int64_t taken = 0, iterations = 0;
    for (int count; taken < steps && (count = mm_group_step(&g, mm_step_time(runs[0]), runs[0]->dt)); taken++) {
        iterations += count;
        runs[0]->step++;
    }
    for (int lane = 0; lane < size; lane++) {
        mm_state *run = runs[lane];
        for (int k = 0; k < MM_CARRIED; k++) run->history[k] = g.history[k][lane], run->lost[k] = g.lost[k][lane];
        for (int k = 0; k < MM_TREND * MM_UNKNOWNS; k++) run->trend[k] = g.trend[k][lane];
        run->step = runs[0]->step;
        run->iterations += iterations;
    }
    return taken;
}

#endif

/* Takes at least one step and at most `steps`, and returns how many. */
static int64_t mm_advance_group(mm_state *const *runs, int32_t *const *statuses, int size, int64_t steps)
{
#if MM_LOCKSTEP
    const int64_t taken = mm_lockstep(runs, size, steps);
    if (taken) return taken;
    steps = 1;
#endif
    for (int k = 0; k < size; k++) *statuses[k] = MM_PUBLIC(advance)(runs[k], steps, 0, 0, 0);
    return steps;
}
