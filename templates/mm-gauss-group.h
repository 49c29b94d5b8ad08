/* Stepping a group of runs. The lanes hold the stages already, but one run's sweep is a single chain
 * of dependence; the sweeps of several runs, taken in turn, overlap in the processor. */

enum { MM_GROUP = MM_VARIABLES <= 8 ? 8 : 1 };

static int64_t mm_advance_group(mm_state *const *runs, int32_t *const *statuses, int size, int64_t steps)
{
    if (MM_GROUP == 1) {
        *statuses[0] = MM_PUBLIC(advance)(runs[0], steps, 0, 0, 0, 0);
        return steps;
    }
    mm_tables tables;
    double c[MM_GROUP][MM_RUN_CONSTANTS];
    mm_scale_tables(runs[0]->dt, &tables);
    for (int k = 0; k < size; k++) mm_per_run(runs[k]->params, c[k]);
    for (int64_t taken = 1;; taken++) {
        mm_lanes highest[MM_GROUP][MM_UNKNOWNS], offsets[MM_GROUP][MM_VARIABLES], worst = {0};
        double weights[MM_GROUP][MM_UNKNOWNS], last = 0;
        mm_step s[MM_GROUP];
        const mm_lanes t = runs[0]->t + tables.ramps[1];
        int sweeps = 0, converged = 0, failed = 0;
        for (int k = 0; k < size; k++) {
            s[k] = (mm_step){&tables, runs[k]->y, runs[k]->lost, runs[k]->params, c[k], runs[k]->t};
            mm_guess(runs[k], highest[k]);
            mm_begin_sweeps(runs[k], s + k, offsets[k], weights[k]);
        }
        while (!converged && sweeps++ < MM_MOST_SWEEPS / 2) {
            worst = mm_wide(0);
            for (int k = 0; k < size; k++)
                worst += mm_sweep(&tables, s[k].y, offsets[k], t, s[k].params, c[k], weights[k], highest[k]);
            converged = mm_swept(mm_total(worst), last);
            last = mm_total(worst);
        }
        for (int k = 0; k < size; k++) {
            mm_state *run = runs[k];
            double change[MM_VARIABLES];
            mm_change(s + k, highest[k], change);
            run->iterations += sweeps;
            failed |= *statuses[k] = converged ? mm_commit(run, change, highest[k], run->dt, mm_next_time(run))
                                               : MM_PUBLIC(advance)(run, 1, 0, 0, 0, 0);
        }
        if (failed || taken == steps) return taken;
    }
}
