/* A nonlinear system of MM_ORDER equations with a dense Jacobian, as mm-newton.h solves it.
 *
 * A move helps if the update that it leaves, with the same Jacobian, is the smaller one. This is
 * Deuflhard's natural monotonicity test, which does not depend on the scale of the equations.
 */
#ifndef MM_SMALL_SYSTEM_H
#define MM_SMALL_SYSTEM_H

#include "mm-dense.h"
#include "mm-newton.h"

typedef struct {
    /* F at x, the size that bounds its rounding error, and the Jacobian unless J is null. */
    void (*evaluate)(const void *context, const double *x, double *F, double *size, double *J);
    /* The size against which a change of each unknown is measured. */
    void (*scales)(const void *context, const double *x, const double *update, double *scales);
    const void *context;
    int halvings; /* the most of one update; with 0, every finite move is taken */
    /* Factors serve for as long as they contract quickly, and an update within the rounding of its
     * scale ends the iteration. Otherwise only a residual at rounding level does. */
    int simplified;
} mm_small_equations;

typedef struct {
    mm_newton newton;
    mm_dense dense;
    mm_small_equations equations;
    double x[MM_ORDER], trial[MM_ORDER], update[MM_ORDER], next[MM_ORDER];
    double residual[MM_ORDER], size[MM_ORDER], scales[MM_ORDER];
} mm_small_system;

/* A vector relative to the scales: its largest entry where that also ends the iteration, and otherwise
 * its squared length. */
MM_COLD double mm_relative(const mm_small_system *s, const double *vector)
{
    double size = 0;
    for (int i = 0; i < MM_ORDER; i++) {
        const double entry = s->scales[i] > 0 ? fabs(vector[i]) / s->scales[i] : 0;
        size = s->equations.simplified ? mm_max(entry, size) : size + entry * entry;
    }
    return mm_all_finite(vector, MM_ORDER) ? size : INFINITY;
}

MM_COLD int mm_linearise_small(mm_newton *n, int iteration, mm_goal *goal)
{
    mm_small_system *s = (mm_small_system *)n;
    const mm_small_equations *e = &s->equations;
    goal->scales = s->scales;
    if (n->has_update) return MM_GO_ON;
    e->evaluate(e->context, s->x, s->residual, s->size, s->dense.matrix);
    n->linear->factored = 0;
    if (!mm_all_finite(s->residual, MM_ORDER)) return MM_NOT_FINITE;
    int exact = 1;
    for (int i = 0; i < MM_ORDER; i++) exact &= s->residual[i] == 0;
    e->scales(e->context, s->x, s->x, s->scales);
    return exact ? MM_OK : MM_GO_ON;
}

MM_COLD int mm_move_small(mm_newton *n, mm_goal *goal, int halvings)
{
    mm_small_system *s = (mm_small_system *)n;
    const mm_small_equations *e = &s->equations;
    const int fresh = !n->has_update; /* the factors are those of this iterate */
    const double length = ldexp(1, -halvings);
    e->scales(e->context, s->x, s->update, s->scales);
    for (int i = 0; i < MM_ORDER; i++) s->trial[i] = s->x[i] - length * s->update[i];
    e->evaluate(e->context, s->trial, s->residual, s->size, 0);
    const int finite = mm_all_finite(s->residual, MM_ORDER), noise = mm_only_rounding(s->residual, s->size, MM_ORDER);
    n->linear->solve(n->linear, n->run, goal, s->residual, s->next);
    const double before = mm_relative(s, s->update), after = mm_relative(s, s->next);
    if ((e->simplified && after <= DBL_EPSILON) || (noise && fresh && after <= DBL_MAX)) {
        for (int i = 0; i < MM_ORDER; i++) s->x[i] = s->trial[i] - s->next[i];
        return MM_OK;
    }
    if (after < before || (!e->halvings && finite)) {
        memcpy(s->x, s->trial, sizeof s->x);
        memcpy(s->update, s->next, sizeof s->update);
    } else if (fresh) {
        return finite ? MM_NO_CONVERGENCE : MM_NOT_FINITE;
    }
    n->has_update = e->simplified && !halvings && 16 * after < before;
    return MM_GO_ON;
}

/* From s->x, and leaving the solution there. `matrix` is room for the Jacobian. */
MM_COLD int mm_solve_small(mm_state *run, mm_small_equations equations, double *matrix, mm_small_system *s)
{
    s->equations = equations;
    s->newton = (mm_newton){
        .linearise = mm_linearise_small, .move = mm_move_small, .run = run,
        .linear = mm_open_dense(&s->dense, matrix), .residual = s->residual, .update = s->update,
        .most_iterations = 100, .most_halvings = equations.halvings,
    };
    return mm_solve_by_newton(&s->newton);
}

#endif
