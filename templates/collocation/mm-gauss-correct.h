/* The least correction that returns every density to its value at the start of the run.
 *
 * It is Schulz and Wan's minimal norm (arXiv 2208.12355), with each variable measured by how far it
 * moves in a step at its fastest. So units and origins do not matter, and a variable at rest stays at
 * rest. A miss within the density's own rounding error is left alone.
 */
#ifndef MM_GAUSS_CORRECT_H
#define MM_GAUSS_CORRECT_H

#include "mm-gauss-kernels.h"

enum { MM_QUICK_CORRECTIONS = 4, MM_CORRECTIONS = 400, MM_ROOM = MM_LAWS ? MM_LAWS : 1 };

MM_INLINE double mm_dot(const double *a, const double *b)
{
    double sum = 0;
    if (MM_VARIABLES < 16) {
        for (int v = 0; v < MM_VARIABLES; v++) sum += a[v] * b[v];
    } else {
#pragma omp simd reduction(+ : sum)
        for (int v = 0; v < MM_VARIABLES; v++) sum += a[v] * b[v];
    }
    return sum;
}

/* Solves rows · update = -miss by Gram-Schmidt, strongest law first. Dependent laws drop out. Near
 * a loss of rank, as on a circular orbit, a weak direction is damped, and ignored if only noise
 * drives it. Overwrites all but `update`. */
MM_INLINE void mm_least_update(double (*rows)[MM_VARIABLES], double *miss, double *noise, double *update)
{
    double strength[MM_ROOM], unit[MM_ROOM]; /* squared lengths: now, and the inverse of the first */
    for (int v = 0; v < MM_VARIABLES; v++) update[v] = 0;
    for (int k = 0; k < MM_LAWS; k++) {
        strength[k] = mm_dot(rows[k], rows[k]);
        unit[k] = strength[k] >= DBL_MIN && strength[k] <= DBL_MAX ? 1 / strength[k] : 0;
    }
    for (int round = 0; round < MM_LAWS; round++) {
        int p = 0;
        double best = 0;
        for (int k = 0; k < MM_LAWS; k++)
            if (unit[k] > 0 && strength[k] * unit[k] > best) best = strength[p = k] * unit[k];
        if (best < 1e-18) return;
        double length = -miss[p] / strength[p];
        if (best < 1e-4)
            length = fabs(miss[p]) <= noise[p] ? 0 : length * best / (best + miss[p] * miss[p] * unit[p]);
        unit[p] = 0;
        for (int v = 0; v < MM_VARIABLES; v++) update[v] += length * rows[p][v];
        for (int k = 0; k < MM_LAWS; k++) {
            if (unit[k] == 0) continue;
            const double across = mm_dot(rows[k], rows[p]), share = across / strength[p];
            if (across == 0) continue;
            for (int v = 0; v < MM_VARIABLES; v++) rows[k][v] -= share * rows[p][v];
            strength[k] = mm_dot(rows[k], rows[k]);
            miss[k] += length * across;
            noise[k] += fabs(share) * noise[p];
        }
    }
}

/* Whether a density misses its target by more than `slack` times its rounding error. A density that
 * is not finite misses, unless its size has overflowed too and nothing can be said. */
MM_INLINE int mm_misses(const mm_state *run, const double *y, double t, double slack, double *miss,
                        double *noise)
{
    int missed = 0;
    mm_densities(y, t, run->params, miss, noise);
    for (int k = 0; k < MM_LAWS; k++) {
        miss[k] -= run->targets[k];
        noise[k] *= DBL_EPSILON;
        missed |= !(fabs(miss[k]) <= slack * noise[k] || noise[k] > DBL_MAX);
    }
    return missed;
}

/* Raises `scales` until the densities bend alike along every variable. That gives a fair scale to a
 * variable that starts at a turning point. And where the laws only touch, as on a circular orbit, the
 * correction seeks the bottom of a bowl, and would zigzag if the bowl were narrow. */
MM_COLD void mm_round_scales(const mm_state *run, const double *y, double t, double *scales)
{
    double here[MM_ROOM][MM_VARIABLES], there[MM_ROOM][MM_VARIABLES], moved[MM_VARIABLES];
    double lengths[MM_VARIABLES], psi[MM_ROOM], sizes[MM_ROOM], factor = 0;
    mm_densities(y, t, run->params, psi, sizes);
    mm_density_slopes(y, t, run->params, (double *)here);
    memcpy(moved, y, sizeof moved);
    for (int v = 0; v < MM_VARIABLES; v++) {
        const double nudge = 1e-3 * scales[v] + 1e-9 * fabs(y[v]);
        double bend = 0;
        moved[v] += nudge;
        mm_density_slopes(moved, t, run->params, (double *)there);
        moved[v] = y[v];
        for (int k = 0; k < MM_LAWS; k++) {
            const double size = sizes[k], slope = here[k][v] / size;
            if (size > 0) bend += fabs(there[k][v] - here[k][v]) / nudge / size + slope * slope;
        }
        lengths[v] = scales[v] > 0 && bend > 0 ? 1 / sqrt(bend) : 0;
        if (lengths[v] > 0) factor = mm_max(factor, scales[v] / lengths[v]);
    }
    for (int v = 0; v < MM_VARIABLES; v++) scales[v] = mm_max(scales[v], factor * lengths[v]);
}

/* Corrects y in place, and raises `largest` to the correction's size in units of `scales`. */
MM_INLINE int mm_correct(const mm_state *run, double *y, double *lost, double *scales, double t,
                         double *largest)
{
    double miss[MM_ROOM], noise[MM_ROOM], rows[MM_ROOM][MM_VARIABLES], update[MM_VARIABLES], total = 0;
    for (int attempt = 0; mm_misses(run, y, t, attempt ? 4 : 1, miss, noise); attempt++) {
        if (!mm_all_finite(miss, MM_LAWS)) return MM_NOT_FINITE;
        if (attempt == MM_CORRECTIONS) return MM_NO_CONVERGENCE;
        if (attempt == MM_QUICK_CORRECTIONS) mm_round_scales(run, y, t, scales);
        mm_density_slopes(y, t, run->params, (double *)rows);
        for (int k = 0; k < MM_LAWS; k++)
            for (int v = 0; v < MM_VARIABLES; v++) rows[k][v] *= scales[v];
        mm_least_update(rows, miss, noise, update);
        double size = 0;
        for (int v = 0; v < MM_VARIABLES; v++) {
            mm_add(y + v, lost + v, update[v] * scales[v]);
            size = mm_max(size, fabs(update[v]));
        }
        if (attempt < MM_QUICK_CORRECTIONS) total += size;
        if (size < 1e-9) break; /* its square is below rounding */
    }
    *largest = mm_max(*largest, total);
    return MM_OK;
}

#endif
