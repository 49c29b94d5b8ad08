/* The time loops, and the functions that the header declares around them. */
#ifndef MM_GAUSS_LOOP_H
#define MM_GAUSS_LOOP_H

#include <stdlib.h>

#include "mm-gauss-correct.h"
#include "mm-gauss-kernels.h"
#include "mm-gauss-newton.h"
#include "mm-gauss-sweeps.h"

void MM_PUBLIC(rates)(const double *y, const double *highest, double t, const double *params,
                      double *f, double *size, double *J)
{
    mm_rates(y, highest, t, params, f, size);
    mm_rate_slopes(y, highest, t, params, J);
}

void MM_PUBLIC(laws)(const double *y, double t, const double *params, double *psi, double *size,
                     double *J)
{
    mm_densities(y, t, params, psi, size);
    mm_density_slopes(y, t, params, J);
}

void MM_PUBLIC(observe)(const mm_state *run, double *state, double *invariants)
{
    double size[MM_ROOM];
    memcpy(state, run->y, sizeof run->y);
    mm_densities(run->y, run->t, run->params, invariants, size);
}

int MM_PUBLIC(start)(mm_state *run, const double *y0, const double *params, double t0, double dt)
{
    double state[MM_VARIABLES], zero[MM_UNKNOWNS] = {0}, f[MM_UNKNOWNS], size[MM_UNKNOWNS];
    memset(run, 0, sizeof *run);
    run->t0 = run->t = t0;
    run->dt = run->span = dt;
    run->stalled = -2;
    run->end = dt > 0 ? INFINITY : -INFINITY;
    for (int i = 0; i < MM_PARAMETERS; i++) run->params[i] = params[i];
    memcpy(run->y, y0, sizeof run->y);
    MM_PUBLIC(observe)(run, state, run->targets);
    mm_rates(y0, zero, t0, run->params, f, size);
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        for (int k = 0; k < MM_LANES; k++) run->highest[j * MM_LANES + k] = fabs(f[j]) <= DBL_MAX ? f[j] : 0;
        run->noise[j] = fabs(run->highest[j * MM_LANES]); /* a scale for a variable that starts at zero */
    }
    return mm_all_finite(run->targets, MM_LAWS) ? MM_OK : MM_NOT_FINITE;
}

/* Solves one step from the guess in `highest`, and gives the change in the state. */
MM_INLINE int mm_collocate(mm_state *run, const mm_step *s, mm_lanes *highest, double *change, void **work)
{
    if (run->stiff || mm_sweeps(run, s, highest)) {
        /* Copies, so that the values of the hot path can stay in registers. */
        const mm_step step = *s;
        mm_lanes solved[MM_UNKNOWNS];
        const int status = mm_solve_stiff(run, &step, solved, work);
        if (status) return status;
        memcpy(highest, solved, sizeof solved);
        /* Sweeps get one more chance at once, in case they only lacked a scale. */
        run->stiff = run->stiff ? run->stiff - 1 : run->step == run->stalled + 1 ? MM_STIFF_STEPS : 0;
        run->stalled = run->step;
    }
    mm_change(s, highest, change);
    return MM_OK;
}

/* Moves the run on to time t, unless the laws cannot be kept there. */
static inline int mm_commit(mm_state *run, const double *change, const mm_lanes *highest, double h,
                        double t)
{
    double y[MM_VARIABLES], lost[MM_VARIABLES], motion[MM_VARIABLES], fastest[MM_VARIABLES], scales[MM_VARIABLES];
    const double per_time = 1 / fabs(h);
    for (int v = 0; v < MM_VARIABLES; v++) {
        y[v] = run->y[v];
        lost[v] = run->lost[v];
        mm_add(y + v, lost + v, change[v]);
        motion[v] = mm_max(fabs(change[v]), MM_MEMORY * run->motion[v]);
        fastest[v] = mm_max(fabs(change[v]) * per_time, run->fastest[v]);
    }
    if (MM_LAWS && !run->step) {
        memcpy(scales, motion, sizeof scales);
        mm_round_scales(run, y, t, scales);
        for (int v = 0; v < MM_VARIABLES; v++) fastest[v] = scales[v] * per_time;
    }
    for (int v = 0; v < MM_VARIABLES; v++) /* the bound spares what has died away */
        scales[v] = mm_min(fastest[v] * fabs(h), fabs(y[v]) + 4 * motion[v]);
    if (!mm_all_finite(y, MM_VARIABLES)) return MM_NOT_FINITE;
    const int status = mm_correct(run, y, lost, scales, t, &run->largest_correction);
    if (status) return status;
    for (int v = 0; v < MM_VARIABLES; v++) {
        run->y[v] = y[v];
        run->lost[v] = lost[v];
        run->fastest[v] = fastest[v];
        run->motion[v] = motion[v] < 1e-290 ? 0 : motion[v]; /* never slow subnormal numbers */
    }
    for (int j = 0; j < MM_UNKNOWNS; j++) run->noise[j] = run->noise[j] < 1e-290 ? 0 : MM_MEMORY * run->noise[j];
    memcpy(run->highest, highest, sizeof run->highest);
    run->t = t;
    run->step++;
    return MM_OK;
}

MM_INLINE double mm_next_time(const mm_state *run) { return run->t0 + (double)(run->step + 1) * run->dt; }

MM_INLINE int mm_fixed_step(mm_state *run, const mm_tables *tables, const double *c, void **work)
{
    const mm_step s = {tables, run->y, run->lost, run->params, c, run->t};
    mm_lanes highest[MM_UNKNOWNS];
    double change[MM_VARIABLES];
    mm_guess(run, highest);
    const int status = mm_collocate(run, &s, highest, change, work);
    return status ? status : mm_commit(run, change, highest, run->dt, mm_next_time(run));
}

/* In three parts: a whole step and its two halves, with the error over its allowance. In one: the step. */
static int mm_try_step(mm_state *run, double h, const double *c, mm_lanes *highest, double *change,
                       double *error, void **work, int parts)
{
    mm_tables tables;
    mm_lanes known[MM_UNKNOWNS];
    double changes[3][MM_VARIABLES], y[MM_VARIABLES], lost[MM_VARIABLES];
    memcpy(known, run->highest, sizeof known);
    memcpy(y, run->y, sizeof y);
    memcpy(lost, run->lost, sizeof lost);
    for (int part = 0; part < parts; part++) { /* the whole step, then its halves, guessed from it */
        if (part < 2) mm_scale_tables(part ? h / 2 : h, &tables);
        mm_extrapolate(known, part ? (part - 1) / 2.0 : 1, part ? 0.5 : h / run->span, highest);
        const mm_step s = {&tables, y, lost, run->params, c, run->t + (part == 2) * h / 2};
        const int status = mm_collocate(run, &s, highest, changes[part], work);
        if (status) return status;
        if (part == 0) memcpy(known, highest, sizeof known);
        for (int v = 0; part == 1 && v < MM_VARIABLES; v++) mm_add(y + v, lost + v, changes[1][v]);
    }
    memcpy(change, changes[0], sizeof changes[0]);
    if (parts == 1) return MM_OK;
    /* Halving gains 2^order only in the limit, so no more than 64 is counted on. */
    const double gain = MM_STAGES > 3 ? 64 : (1 << 2 * MM_STAGES) - 1;
    *error = 0;
    for (int v = 0; v < MM_VARIABLES; v++) {
        change[v] = changes[1][v] + changes[2][v];
        const double size = fabs(run->y[v]) + mm_max(fabs(change[v]), run->motion[v]);
        const double noise = fabs(2 * tables.totals[mm_integrals[v]]) * run->noise[mm_owner[v]] / gain;
        const double allowed = run->atol[v] + mm_max(run->rtol, DBL_EPSILON / 8) * size + DBL_EPSILON * noise + DBL_MIN;
        *error = mm_max(*error, fabs(change[v] - changes[0][v]) / (gain * allowed));
    }
    return MM_OK;
}

/* A variable that moves only by rounding errors must not hold the step down. */
MM_COLD void mm_note_noise(mm_state *run)
{
    double top[MM_UNKNOWNS], f[MM_UNKNOWNS], size[MM_UNKNOWNS];
    for (int j = 0; j < MM_UNKNOWNS; j++) top[j] = run->highest[j * MM_LANES + MM_STAGES - 1];
    mm_rates(run->y, top, run->t, run->params, f, size);
    for (int j = 0; j < MM_UNKNOWNS; j++) run->noise[j] = size[j] <= DBL_MAX ? size[j] : 0;
}

static int mm_adaptive_step(mm_state *run, const double *c, void **work)
{
    for (int status = MM_NO_CONVERGENCE;; run->retries++) {
        /* The step is the difference of two times, so that time does not drift from the state. */
        const double t = fabs(run->end - run->t) <= 1.01 * fabs(run->dt) ? run->end : run->t + run->dt;
        const double h = t - run->t;
        if (fabs(run->dt) <= 8 * DBL_EPSILON * fabs(run->t) || fabs(h) < 1e-290) return status ? status : MM_NO_CONVERGENCE;
        mm_lanes highest[MM_UNKNOWNS];
        double change[MM_VARIABLES], error;
        status = mm_try_step(run, h, c, highest, change, &error, work, 3);
        if (status == MM_NO_MEMORY) return status;
        if (!status && error <= 1) status = mm_commit(run, change, highest, h, t);
        run->dt = h * (status ? 0.5 : mm_max(0.2, mm_min(3, 0.85 * pow(error + 1e-300, -1.0 / (2 * MM_STAGES + 1)))));
        if (!status && error <= 1) {
            run->span = h / 2;
            return MM_OK;
        }
        mm_note_noise(run);
    }
}

int MM_PUBLIC(advance)(mm_state *run, int64_t steps, int64_t every, double *times, double *states,
                       double *invariants)
{
    mm_tables tables;
    double c[MM_RUN_CONSTANTS] = {0};
    void *work = 0;
    int status = MM_OK;
    mm_scale_tables(run->dt, &tables);
    mm_per_run(run->params, c);
    int64_t until_save = every > 0 ? every - run->step % every : -1;
    for (; steps > 0 && run->t != run->end; steps--) {
        status = run->adaptive ? mm_adaptive_step(run, c, &work) : mm_fixed_step(run, &tables, c, &work);
        if (status) break;
        if (--until_save == 0) {
            MM_PUBLIC(observe)(run, states, invariants);
            if (times) *times++ = run->t;
            states += MM_VARIABLES;
            invariants += MM_LAWS;
            until_save = every;
        }
    }
    free(work);
    return status;
}

int MM_PUBLIC(probe)(const mm_state *run, double t, double *state, double *invariants)
{
    /* A shorter step from a copy, taken in halves if the run's own are. */
    mm_state copy = *run;
    double c[MM_RUN_CONSTANTS] = {0}, change[MM_VARIABLES], error;
    mm_lanes highest[MM_UNKNOWNS];
    void *work = 0;
    mm_per_run(copy.params, c);
    int status = mm_try_step(&copy, t - run->t, c, highest, change, &error, &work, run->adaptive ? 3 : 1);
    free(work);
    if (!status) status = mm_commit(&copy, change, highest, run->adaptive ? t - run->t : run->dt, t);
    MM_PUBLIC(observe)(&copy, state, invariants);
    return status;
}

int MM_PUBLIC(locate)(const mm_state *run, int event, double before, double after, double *t,
                      double *state, double *invariants)
{
    /* False position in the Illinois form, which keeps the zero bracketed. */
    double a = run->t, b = *t, values[MM_EVENTS + 1] = {0};
    for (int iteration = 0; iteration < 200; iteration++) {
        *t = b - after * (b - a) / (after - before);
        const int status = MM_PUBLIC(probe)(run, *t, state, invariants);
        if (status) return status;
        MM_PUBLIC(events)(1, t, state, run->params, values);
        if (values[event] == 0 || fabs(*t - b) <= DBL_EPSILON * (fabs(b) + fabs(b - run->t))) break;
        if ((values[event] < 0) == (after < 0))
            before /= 2;
        else
            a = b, before = after;
        b = *t;
        after = values[event];
    }
    return MM_OK;
}

#endif
