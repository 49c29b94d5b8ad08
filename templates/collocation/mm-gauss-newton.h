/* Damped Newton on all stages together, for steps that are stiff or noisy, where sweeps stall.
 * Its unknowns are numbered unknown * MM_STAGES + stage, which keeps a banded system banded. */
#ifndef MM_GAUSS_NEWTON_H
#define MM_GAUSS_NEWTON_H

#include <stdlib.h>

#include "mm-dense.h"
#include "mm-gauss-kernels.h"
#include "mm-gauss-sweeps.h"

enum { MM_NEWTON_ITERATIONS = 100, MM_HALVINGS = 30, MM_STIFF_STEPS = 32, MM_MOST_ORDER = 8192 };

typedef struct {
    double matrix[MM_ORDER * MM_ORDER], slopes[MM_UNKNOWNS * (MM_VARIABLES + MM_UNKNOWNS)];
    double x[MM_ORDER], trial[MM_ORDER], update[MM_ORDER], residual[MM_ORDER], size[MM_ORDER], scale[MM_ORDER];
    int pivots[MM_ORDER];
} mm_newton_work;

MM_INLINE void mm_to_lanes(const double *x, mm_lanes *highest)
{
    for (int j = 0; j < MM_UNKNOWNS; j++)
        for (int k = 0; k < MM_LANES; k++) highest[j][k] = x[j * MM_STAGES + (k < MM_STAGES ? k : MM_STAGES - 1)];
}

static void mm_add_stage_slopes(const mm_step *s, int stage, mm_newton_work *w)
{
    for (int i = 0; i < MM_UNKNOWNS; i++) {
        const double *slopes = w->slopes + i * (MM_VARIABLES + MM_UNKNOWNS);
        double *row = w->matrix + (size_t)(i * MM_STAGES + stage) * MM_ORDER;
        memset(row, 0, sizeof(double) * MM_ORDER);
        for (int j = 0; j < MM_UNKNOWNS; j++) row[j * MM_STAGES + stage] = (i == j) - slopes[MM_VARIABLES + j];
        for (int v = 0; v < MM_VARIABLES; v++)
            for (int k = 0; slopes[v] != 0 && k < MM_STAGES; k++)
                row[mm_owner[v] * MM_STAGES + k] -= slopes[v] * s->tables->powers[mm_integrals[v]][k][stage];
    }
}

/* The residual at x with its rounding size, and the matrix if asked. Returns whether it is finite. */
static int mm_linearise(const mm_step *s, const double *x, int with_matrix, mm_newton_work *w)
{
    mm_lanes highest[MM_UNKNOWNS], values[MM_VARIABLES];
    mm_to_lanes(x, highest);
    mm_offsets(s, values);
    for (int v = 0; v < MM_VARIABLES; v++)
        values[v] = s->y[v] + mm_integral(s->tables, mm_integrals[v], highest[mm_owner[v]], values[v]);
    for (int stage = 0; stage < MM_STAGES; stage++) {
        double y[MM_VARIABLES], top[MM_UNKNOWNS], f[MM_UNKNOWNS], size[MM_UNKNOWNS];
        const double t = s->t + s->tables->ramps[1][stage];
        for (int v = 0; v < MM_VARIABLES; v++) y[v] = values[v][stage];
        for (int j = 0; j < MM_UNKNOWNS; j++) top[j] = highest[j][stage];
        mm_rates(y, top, t, s->params, f, size);
        for (int j = 0; j < MM_UNKNOWNS; j++) {
            w->residual[j * MM_STAGES + stage] = top[j] - f[j];
            w->size[j * MM_STAGES + stage] = size[j] + fabs(top[j]);
        }
        if (with_matrix) {
            mm_rate_slopes(y, top, t, s->params, w->slopes);
            mm_add_stage_slopes(s, stage, w);
        }
    }
    return mm_all_finite(w->residual, MM_ORDER);
}

/* The largest entry of a vector, relative to the rate that would change its variable wholly. */
static double mm_relative(const double *vector, const double *scale)
{
    double most = 0;
    for (int i = 0; i < MM_ORDER; i++)
        if (scale[i] > 0) most = mm_max(fabs(vector[i]) / scale[i], most);
    return mm_all_finite(vector, MM_ORDER) ? most : INFINITY;
}

static void mm_set_scale(const mm_step *s, const double *update, mm_newton_work *w)
{
    for (int v = 0; v < MM_VARIABLES; v++) {
        if (mm_integrals[v] != 1) continue;
        const int first = mm_owner[v] * MM_STAGES;
        double most = 0;
        for (int i = first; i < first + MM_STAGES; i++) most = mm_max(most, fabs(w->x[i]) + fabs(update[i]));
        for (int i = first; i < first + MM_STAGES; i++) w->scale[i] = most + fabs(s->y[v] / s->tables->h);
    }
}

/* From w->x. The factors serve for as long as they contract quickly. */
static int mm_newton(mm_state *run, const mm_step *s, mm_newton_work *w)
{
    int refactor = 1;
    for (int iteration = 0; iteration < MM_NEWTON_ITERATIONS; iteration++) {
        run->iterations++;
        if (refactor) {
            if (!mm_linearise(s, w->x, 1, w)) return MM_NOT_FINITE;
            int exact = 1;
            for (int i = 0; i < MM_ORDER; i++) exact &= w->residual[i] == 0;
            if (exact) return MM_OK;
            mm_set_scale(s, w->x, w);
            const int status = mm_factor(w->matrix, w->scale, w->pivots);
            if (status) return status;
            memcpy(w->update, w->residual, sizeof w->update);
            mm_substitute(w->matrix, w->pivots, w->update);
        }
        mm_set_scale(s, w->update, w);
        const double before = mm_relative(w->update, w->scale);
        for (int halvings = 0;; halvings++) {
            for (int i = 0; i < MM_ORDER; i++) w->trial[i] = w->x[i] - ldexp(w->update[i], -halvings);
            const int finite = mm_linearise(s, w->trial, 0, w), noise = mm_only_rounding(w->residual, w->size);
            mm_substitute(w->matrix, w->pivots, w->residual);
            const double after = mm_relative(w->residual, w->scale);
            if (after <= DBL_EPSILON || (noise && refactor && after <= DBL_MAX)) {
                for (int i = 0; i < MM_ORDER; i++) w->x[i] = w->trial[i] - w->residual[i];
                return MM_OK;
            }
            if (after < before) {
                memcpy(w->x, w->trial, sizeof w->x);
                memcpy(w->update, w->residual, sizeof w->x);
            } else if (refactor && halvings < MM_HALVINGS) {
                continue;
            } else if (refactor) {
                return finite ? MM_NO_CONVERGENCE : MM_NOT_FINITE;
            }
            refactor = halvings || !(16 * after < before);
            break;
        }
    }
    return MM_NO_CONVERGENCE;
}

/* `work` is allocated on first use, and is the caller's to free. */
MM_COLD int mm_solve_stiff(mm_state *run, const mm_step *s, mm_lanes *highest, void **work)
{
    if ((int)MM_ORDER > (int)MM_MOST_ORDER) return MM_NO_CONVERGENCE;
    if (!*work && !(*work = malloc(sizeof(mm_newton_work)))) return MM_NO_MEMORY;
    mm_newton_work *w = *work;
    int status = MM_NO_CONVERGENCE;
    /* From zero, which suits a stiff step; then from the last stages; then from 1, for equations
     * that are singular in their highest derivative at zero. */
    for (int guess = 0; status && guess < (run->step ? 2 : 3); guess++) {
        for (int i = 0; i < MM_ORDER; i++)
            w->x[i] = guess == 1 ? run->highest[i / MM_STAGES * MM_LANES + MM_STAGES - 1] : guess / 2;
        status = mm_newton(run, s, w);
    }
    if (status) return status;
    mm_to_lanes(w->x, highest);
    /* If noise is what stalled the sweeps, this lets them converge next time. */
    for (int j = 0; j < MM_UNKNOWNS; j++) {
        const double size = w->size[j * MM_STAGES];
        run->noise[j] = size <= DBL_MAX ? size : 0;
    }
    return MM_OK;
}

#endif
