/* The stepper of a collocation scheme, and the functions that its header declares around it. */
#ifndef MM_GAUSS_STEPPER_H
#define MM_GAUSS_STEPPER_H

#include <stdlib.h>

#include "mm-gauss-kernels.h"
#include "mm-gauss-newton.h"
#include "mm-gauss-scales.h"
#include "mm-gauss-sweeps.h"
#include "mm-stepper.h"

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

enum { MM_ERROR_ORDER = 2 * MM_STAGES + 1 };

struct mm_stepper {
    mm_tables tables; /* for a step of run->dt */
    double c[MM_RUN_CONSTANTS];
    void *work; /* for Newton's method */
};

struct mm_trial {
    mm_lanes highest[MM_UNKNOWNS];
    double y[MM_VARIABLES], compensation[MM_VARIABLES], motion[MM_VARIABLES], fastest[MM_VARIABLES];
    double scales[MM_VARIABLES]; /* by which the correction measures each variable */
    double t, h;
};

MM_INLINE void mm_begin_stepping(const mm_state *run, mm_stepper *stepper)
{
    mm_scale_tables(run->dt, &stepper->tables);
    memset(stepper->c, 0, sizeof stepper->c);
    mm_per_run(run->params, stepper->c);
    stepper->work = 0;
}

MM_INLINE void mm_end_stepping(mm_stepper *stepper) { free(stepper->work); }
MM_INLINE int mm_is_starting(const mm_state *run) { return 0; }
MM_INLINE double mm_time(const mm_state *run) { return run->t; }
MM_INLINE int64_t mm_row_length(const mm_state *run) { return MM_SAVED; }
MM_INLINE void mm_observe(mm_state *run, const mm_rows *rows) { MM_PUBLIC(observe)(run, rows->states, rows->invariants); }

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

/* The trial in which the state has changed so over a step of h, and time has reached t. */
MM_INLINE_IF_TINY int mm_propose(const mm_state *run, const double *change, double h, double t, mm_trial *trial)
{
    double *y = trial->y, *motion = trial->motion, *fastest = trial->fastest, *scales = trial->scales;
    const double per_time = 1 / fabs(h);
    trial->t = t;
    trial->h = h;
    for (int v = 0; v < MM_VARIABLES; v++) {
        y[v] = run->y[v];
        trial->compensation[v] = run->lost[v];
        mm_add(y + v, trial->compensation + v, change[v]);
        motion[v] = mm_max(fabs(change[v]), MM_MEMORY * run->motion[v]);
        fastest[v] = mm_max(fabs(change[v]) * per_time, run->fastest[v]);
    }
    if (MM_LAWS && !run->step) {
        memcpy(scales, motion, sizeof trial->scales);
        mm_round_scales(run, y, t, scales);
        for (int v = 0; v < MM_VARIABLES; v++) fastest[v] = scales[v] * per_time;
    }
    for (int v = 0; v < MM_VARIABLES; v++) /* the bound spares what has died away */
        scales[v] = mm_min(fastest[v] * fabs(h), fabs(y[v]) + 4 * motion[v]);
    return mm_all_finite(y, MM_VARIABLES) ? MM_OK : MM_NOT_FINITE;
}

MM_INLINE void mm_accept_step(mm_state *run, const mm_trial *trial)
{
    for (int v = 0; v < MM_VARIABLES; v++) {
        run->y[v] = trial->y[v];
        run->lost[v] = trial->compensation[v];
        run->fastest[v] = trial->fastest[v];
        run->motion[v] = trial->motion[v] < 1e-290 ? 0 : trial->motion[v]; /* never slow subnormal numbers */
    }
    for (int j = 0; j < MM_UNKNOWNS; j++) run->noise[j] = run->noise[j] < 1e-290 ? 0 : MM_MEMORY * run->noise[j];
    memcpy(run->highest, trial->highest, sizeof run->highest);
    run->t = trial->t;
    if (run->adaptive) run->span = trial->h / 2; /* the stages are those of the second half */
}

MM_INLINE double mm_next_time(const mm_state *run) { return run->t0 + (double)(run->step + 1) * run->dt; }

MM_INLINE int mm_try_step(mm_state *run, mm_stepper *stepper, mm_trial *trial)
{
    const mm_step s = {&stepper->tables, run->y, run->lost, run->params, stepper->c, run->t};
    mm_lanes highest[MM_UNKNOWNS];
    double change[MM_VARIABLES];
    mm_guess(run, highest);
    const int status = mm_collocate(run, &s, highest, change, &stepper->work);
    if (status) return status;
    memcpy(trial->highest, highest, sizeof highest);
    return mm_propose(run, change, run->dt, mm_next_time(run), trial);
}

/* In three parts: a whole step and its two halves, with the error over its allowance. In one: the step. */
static int mm_solve_in_parts(mm_state *run, mm_stepper *stepper, double h, int parts, mm_lanes *highest,
                             double *change, double *error)
{
    mm_tables tables;
    mm_lanes known[MM_UNKNOWNS];
    double changes[3][MM_VARIABLES], y[MM_VARIABLES], compensation[MM_VARIABLES];
    memcpy(known, run->highest, sizeof known);
    memcpy(y, run->y, sizeof y);
    memcpy(compensation, run->lost, sizeof compensation);
    for (int part = 0; part < parts; part++) { /* the whole step, then its halves, guessed from it */
        if (part < 2) mm_scale_tables(part ? h / 2 : h, &tables);
        mm_extrapolate(known, part ? (part - 1) / 2.0 : 1, part ? 0.5 : h / run->span, highest);
        const mm_step s = {&tables, y, compensation, run->params, stepper->c, run->t + (part == 2) * h / 2};
        const int status = mm_collocate(run, &s, highest, changes[part], &stepper->work);
        if (status) return status;
        if (part == 0) memcpy(known, highest, sizeof known);
        for (int v = 0; part == 1 && v < MM_VARIABLES; v++) mm_add(y + v, compensation + v, changes[1][v]);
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
MM_COLD void mm_note_rejection(mm_state *run)
{
    double top[MM_UNKNOWNS], f[MM_UNKNOWNS], size[MM_UNKNOWNS];
    for (int j = 0; j < MM_UNKNOWNS; j++) top[j] = run->highest[j * MM_LANES + MM_STAGES - 1];
    mm_rates(run->y, top, run->t, run->params, f, size);
    for (int j = 0; j < MM_UNKNOWNS; j++) run->noise[j] = size[j] <= DBL_MAX ? size[j] : 0;
}

/* In halves if the run's own steps are, so that a probe joins on to them. */
static int mm_try_until(mm_state *run, mm_stepper *stepper, double t, double *error, mm_trial *trial)
{
    const double h = t - run->t;
    double change[MM_VARIABLES], estimate = 0;
    const int status = mm_solve_in_parts(run, stepper, h, run->adaptive ? 3 : 1, trial->highest, change, &estimate);
    if (error) *error = estimate;
    if (status || (error && !(estimate <= 1))) return status;
    return mm_propose(run, change, run->adaptive ? h : run->dt, t, trial);
}

#endif
