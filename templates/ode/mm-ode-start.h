/* The start-up levels of a multi-level scheme, from the differential equations themselves.
 *
 * They are integrated by Gragg's midpoint rule with extrapolation. The integrator returns changes,
 * not values, so the differences between levels are accurate to their own size.
 */
#ifndef MM_ODE_START_H
#define MM_ODE_START_H

#include "mm-dense.h"
#include "mm-ode-kernels.h"
#include "mm-small-system.h"

enum { MM_COLUMNS = 7, MM_MAX_FORCED = 16 };

/* The number of y0's values that belong to unknown j. */
MM_INLINE int mm_width(int j) { return mm_order[j] ? mm_order[j] : 1; }

/* run->work holds two matrices. This one takes a Jacobian that is not wanted. */
MM_INLINE double *mm_spare_matrix(mm_state *run) { return run->work + MM_UNKNOWNS * MM_UNKNOWNS; }

/* The equations at one point, as a system for the highest derivatives. */
typedef struct {
    mm_state *run;
    const double *y, *scales;
    double t;
} mm_point;

MM_COLD void mm_evaluate_point(const void *context, const double *highest, double *F, double *size, double *J)
{
    const mm_point *at = context;
    mm_equations(at->y, highest, at->t, at->run->params, F, J ? J : mm_spare_matrix(at->run));
    mm_equation_rounding(at->y, highest, at->t, at->run->params, size);
}

MM_COLD void mm_point_scales(const void *context, const double *highest, const double *update, double *scales)
{
    memcpy(scales, ((const mm_point *)context)->scales, MM_UNKNOWNS * sizeof(double));
}

/* From the guess, and then from beside it, for equations that are singular at zero. */
MM_COLD int mm_approach_highest(const mm_point *at, double *highest)
{
    const mm_small_equations equations = {
        .evaluate = mm_evaluate_point, .scales = mm_point_scales, .context = at, .halvings = 0,
    };
    mm_small_system system;
    int status = MM_SINGULAR;
    for (int aside = 0; aside < 2 && status == MM_SINGULAR; aside++) {
        for (int j = 0; j < MM_UNKNOWNS; j++) system.x[j] = highest[j] + aside;
        status = mm_solve_small(at->run, equations, at->run->work, &system);
    }
    if (!status) memcpy(highest, system.x, sizeof system.x);
    return status;
}

/* Solves the equations for each unknown's highest derivative; `highest` comes in as the guess.
 * If `noise` is given, it receives an estimate of their rounding errors. */
static int mm_highest(mm_state *run, const double *y, double t, double *highest, double *noise)
{
    double F[MM_UNKNOWNS], size[MM_UNKNOWNS], scales[MM_UNKNOWNS];
    int pivots[MM_UNKNOWNS];
    for (int j = 0, v = 0; j < MM_UNKNOWNS; v += mm_width(j++)) {
        scales[j] = fabs(y[v]) + fabs(y[v + mm_width(j) - 1]);
        if (MM_QUASILINEAR) highest[j] = 0;
    }
    int status = MM_QUASILINEAR ? MM_OK : mm_approach_highest(&(mm_point){run, y, scales, t}, highest);
    if (status) return status;
    mm_equations(y, highest, t, run->params, F, run->work); /* what is left is linear */
    if (noise) mm_equation_rounding(y, highest, t, run->params, size);
    if ((status = mm_factor(run->work, scales, pivots))) return status;
    mm_substitute(run->work, pivots, F);
    for (int j = 0; j < MM_UNKNOWNS; j++) highest[j] -= F[j];
    if (!mm_all_finite(highest, MM_UNKNOWNS)) return MM_NOT_FINITE;
    if (noise) {
        mm_substitute(run->work, pivots, size);
        for (int j = 0; j < MM_UNKNOWNS; j++) noise[j] = fabs(size[j]) <= DBL_MAX ? DBL_EPSILON * fabs(size[j]) : 0;
    }
    return MM_OK;
}

/* The time derivative of the first-order system at y + change. */
MM_COLD int mm_rates(mm_state *run, const double *y, const double *change, double t,
                     double *highest, double *rates)
{
    double at[MM_VARIABLES];
    for (int v = 0; v < MM_VARIABLES; v++) at[v] = y[v] + change[v];
    const int status = mm_highest(run, at, t, highest, 0);
    for (int j = 0, v = 0; j < MM_UNKNOWNS; j++)
        for (int k = 1; k <= mm_width(j); k++, v++)
            rates[v] = k < mm_order[j] ? at[v + 1] : mm_order[j] ? highest[j] : 0;
    return status;
}

/* The change over `span` by the smoothed midpoint rule with `count` parts. */
MM_COLD int mm_gragg(mm_state *run, const double *y, double t, double span, int count,
                     double *highest, double *change)
{
    double before[MM_VARIABLES] = {0}, rates[MM_VARIABLES];
    const double h = span / count;
    memset(change, 0, sizeof before);
    for (int n = 0; n <= count; n++) {
        const int status = mm_rates(run, y, change, t + n * h, highest, rates);
        if (status) return status;
        for (int v = 0; v < MM_VARIABLES; v++) {
            const double now = change[v];
            change[v] = n == count ? (before[v] + now + h * rates[v]) / 2
                                   : before[v] + (n ? 2 : 1) * h * rates[v];
            before[v] = now;
        }
    }
    return MM_OK;
}

/* One extrapolated step. Its error is judged against its own change plus the change `so_far`. */
MM_COLD int mm_extrapolate(mm_state *run, const double *y, double t, double span,
                           const double *so_far, double *highest, double *change)
{
    double table[MM_COLUMNS][MM_VARIABLES], noise[MM_UNKNOWNS], least[MM_VARIABLES];
    int status = mm_highest(run, y, t, highest, noise);
    if (status) return status;
    for (int j = 0, v = 0; j < MM_UNKNOWNS; v += mm_width(j++))
        for (int k = mm_width(j) - 1; k >= 0; k--) least[v + k] = 4 * (noise[j] *= fabs(span));
    for (int row = 0; row < MM_COLUMNS; row++) {
        if ((status = mm_gragg(run, y, t, span, 2 * (row + 1), highest, change))) return status;
        int converged = row >= 2;
        for (int v = 0; v < MM_VARIABLES; v++) {
            double correction = 0;
            for (int column = 0; column < row; column++) {
                const double ratio = (row + 1.0) / (row - column);
                correction = (change[v] - table[column][v]) / (ratio * ratio - 1);
                table[column][v] = change[v];
                change[v] += correction;
            }
            table[row][v] = change[v];
            converged &= fabs(correction) <= 1e-15 * (fabs(change[v]) + fabs(so_far[v])) + least[v];
        }
        if (converged) return MM_OK;
    }
    return MM_NO_CONVERGENCE;
}

/* Moves y over one step of the scheme from time t, and gives the change. */
MM_COLD int mm_integrate(mm_state *run, double *y, double t, double *highest, double *total)
{
    double compensation[MM_VARIABLES] = {0}, y_compensation[MM_VARIABLES] = {0}, change[MM_VARIABLES];
    double done = 0, part = 1; /* binary fractions of the step, so they add up exactly */
    int forced = 0;
    memset(total, 0, sizeof compensation);
    for (int budget = 1000 + 400000 / MM_VARIABLES; done < 1; budget--) {
        int status = mm_extrapolate(run, y, t + done * run->dt, part * run->dt, total, highest, change);
        /* Across a jump in the equations no step converges, but one this short does no harm. */
        if (status == MM_NO_CONVERGENCE && part <= 0x1p-48 && forced++ < MM_MAX_FORCED) status = MM_OK;
        if (!budget || (status && part <= 0x1p-48)) return MM_NO_START;
        if (status) {
            part /= 2;
            continue;
        }
        for (int v = 0; v < MM_VARIABLES; v++) {
            mm_add(total + v, compensation + v, change[v]);
            mm_add(y + v, y_compensation + v, change[v]);
        }
        done += part;
        if (fmod(done, 2 * part) == 0) part *= 2;
    }
    return mm_all_finite(y, MM_VARIABLES) ? MM_OK : MM_NO_START;
}

/* Appends a level to unknown j's differences, given its value and its change from the last. */
MM_INLINE void mm_push(double *history, int j, double value, double change)
{
    history[j] = value;
    for (int k = 1; k < mm_depth[j]; k++) {
        const double before = history[k * MM_UNKNOWNS + j];
        history[k * MM_UNKNOWNS + j] = change;
        change -= before;
    }
}

MM_COLD int mm_start_levels(mm_state *run, const double *y0)
{
    double y[MM_VARIABLES], change[MM_VARIABLES], highest[MM_UNKNOWNS];
    memcpy(y, y0, sizeof y);
    for (int j = 0, v = 0; j < MM_UNKNOWNS; v += mm_width(j++)) {
        run->history[j] = run->start[j] = y[v];
        highest[j] = mm_order[j] ? 0 : y[v];
    }
    for (int level = 1; level < MM_START_LEVELS; level++) {
        const double t = run->t0 + (level - 1) * run->dt;
        if (mm_integrate(run, y, t, highest, change)) return MM_NO_START;
        if (mm_highest(run, y, t + run->dt, highest, 0)) return MM_NO_START;
        for (int j = 0, v = 0; j < MM_UNKNOWNS; v += mm_width(j++)) {
            if (!mm_order[j]) { /* an algebraic unknown is its own highest derivative */
                change[v] = highest[j] - y[v];
                y[v] = highest[j];
            }
            run->start[level * MM_UNKNOWNS + j] = y[v];
            if (level + mm_lag[j] < MM_START_LEVELS) mm_push(run->history, j, y[v], change[v]);
        }
    }
    return MM_OK;
}

#endif
