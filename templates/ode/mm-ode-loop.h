/* The time loop, and the functions that the header declares around it. */
#ifndef MM_ODE_LOOP_H
#define MM_ODE_LOOP_H

#include "mm-ode-kernels.h"
#include "mm-ode-newton.h"
#include "mm-ode-start.h"

enum { MM_SMALL = MM_UNKNOWNS <= 16 }; /* a small Jacobian lives on the stack */

int MM_PUBLIC(start)(mm_state *run, const double *y0, const double *params, double t0, double dt)
{
    memset(run, 0, sizeof *run);
    run->t0 = t0;
    run->dt = dt;
    for (int i = 0; i < MM_PARAMETERS; i++) run->params[i] = params[i];
    const int status = mm_start_levels(run, y0);
    if (!status) MM_PUBLIC(predict)(run, run->trend);
    return status;
}

void MM_PUBLIC(observe)(const mm_state *run, double *state, double *invariants)
{
    if (run->step + MM_LAG < MM_START_LEVELS)
        memcpy(state, run->start + run->step * MM_UNKNOWNS, sizeof(double) * MM_UNKNOWNS);
    else
        mm_values(run->history, state);
    const double t = run->t0 + (double)(mm_newest(run) - MM_AHEAD) * run->dt;
    mm_densities(run->history, t, run->dt, run->params, invariants);
}

void MM_PUBLIC(system)(const mm_state *run, const double *increment, double *F, double *J,
                       double *size)
{
    double c[MM_RUN_CONSTANTS];
    mm_step s;
    mm_per_run(run->dt, run->params, c);
    mm_prepare(run, c, &s);
    mm_evaluate(&s, increment, F, J);
    mm_rounding(increment, s.history, s.t, s.dt, s.params, size);
}

MM_INLINE int mm_take_step(mm_state *run, const double *c)
{
    double increment[MM_UNKNOWNS], small[MM_SMALL ? MM_UNKNOWNS * MM_UNKNOWNS : 1];
    double other[MM_UNKNOWNS]; /* what other functions write to, so that `increment` is private */
    mm_step s;
    mm_prepare(run, c, &s);
    if (MM_EULER_FIRST) MM_PUBLIC(predict)(run, other);
    for (int j = 0; j < MM_UNKNOWNS; j++)
        increment[j] = MM_EULER_FIRST ? other[j] : mm_guess(&s, run->trend, j);
    if (mm_plain_newton(&s, increment, MM_SMALL ? small : run->work, &run->iterations)) {
        const int status = mm_retry(run, c, other);
        if (status) return status;
        memcpy(increment, other, sizeof increment);
    }
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        double value = increment[j];
        for (int k = mm_depth[j] - 1; k >= 0; k--) value += run->history[k * MM_UNKNOWNS + j];
        if (!(fabs(value) <= DBL_MAX)) return MM_NOT_FINITE;
    }
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        double term = increment[j];
        for (int k = 0; k < MM_TREND; k++) {
            const double before = run->trend[k * MM_UNKNOWNS + j];
            run->trend[k * MM_UNKNOWNS + j] = term;
            term -= before;
        }
        term = increment[j];
        for (int k = mm_depth[j] - 1; k >= 0; k--) {
            mm_add(run->history + k * MM_UNKNOWNS + j, run->lost + k * MM_UNKNOWNS + j, term);
            term = run->history[k * MM_UNKNOWNS + j];
        }
    }
    return MM_OK;
}

int MM_PUBLIC(advance)(mm_state *run, int64_t steps, int64_t every, double *states,
                       double *invariants)
{
    double c[MM_RUN_CONSTANTS];
    mm_per_run(run->dt, run->params, c);
    int64_t until_save = every > 0 ? every - run->step % every : -1;
    for (; steps > 0; steps--) {
        if (run->step + 1 + MM_LAG >= MM_START_LEVELS) {
            const int status = mm_take_step(run, c);
            if (status) return status;
        }
        run->step++;
        if (--until_save == 0) {
            MM_PUBLIC(observe)(run, states, invariants);
            states += MM_UNKNOWNS;
            invariants += MM_LAWS;
            until_save = every;
        }
    }
    return MM_OK;
}

#endif
