/* Newton's method, with updates that are halved until they help.
 *
 * What counts as help, and as a solution, is for the system to say. mm-small-system.h does so for
 * dense matrices, and mm-pde-newton.h on a grid. A system's own struct begins with an mm_newton.
 */
#ifndef MM_NEWTON_H
#define MM_NEWTON_H

#include "mm-linear.h"

enum { MM_GO_ON = -1 }; /* beside the statuses: there is neither a solution nor a failure yet */

typedef struct mm_newton {
    /* Sets up the linear problem at the iterate, or gives MM_OK if that is a solution. */
    int (*linearise)(struct mm_newton *, int iteration, mm_goal *goal);
    /* Tries the iterate less update / 2^halvings. Gives MM_OK for a solution, MM_GO_ON to iterate
     * again, and otherwise what is wrong with that point. */
    int (*move)(struct mm_newton *, mm_goal *goal, int halvings);
    mm_state *run;
    mm_linear *linear;
    double *residual, *update;
    int most_iterations, most_halvings;
    int has_update; /* the last move has left the next update, so that no solve is needed */
    int iterations; /* taken so far */
} mm_newton;

static int mm_solve_by_newton(mm_newton *n)
{
    for (int iteration = 0; iteration < n->most_iterations; iteration++) {
        mm_goal goal = {0};
        int status = n->linearise(n, iteration, &goal);
        if (status != MM_GO_ON) return status;
        n->iterations++;
        status = n->has_update ? MM_OK : n->linear->solve(n->linear, n->run, &goal, n->residual, n->update);
        if (status) return status;
        for (int halvings = 0; (status = n->move(n, &goal, halvings)) != MM_GO_ON; halvings++)
            if (status == MM_OK || halvings == n->most_halvings) return status;
    }
    return MM_NO_CONVERGENCE;
}

#endif
