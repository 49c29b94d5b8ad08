/* LU factorisation of a matrix of order MM_ORDER. The order is a constant, so small ones unroll. */
#ifndef MM_DENSE_H
#define MM_DENSE_H

#include "mm-linear.h"
#include "mm-math.h"
#include "mm-scheme.h"

#ifndef MM_ORDER
#define MM_ORDER MM_UNKNOWNS
#endif

/* Factors A in place. Pivots are compared as if column j were multiplied by scale[j] and each row
 * then divided by its largest entry, so the choice does not depend on units. */
MM_INLINE int mm_factor(double *A, const double *scale, int *pivots)
{
    enum { N = MM_ORDER };
    double largest[N];
    for (int i = 0; i < N; i++) {
        largest[i] = 0;
        for (int j = 0; j < N; j++) largest[i] = mm_max(largest[i], fabs(A[i * N + j]) * scale[j]);
        if (!(largest[i] > 0 && largest[i] <= DBL_MAX)) largest[i] = 1;
    }
    for (int k = 0; k < N; k++) {
        int p = k;
        for (int i = k + 1; i < N; i++)
            if (fabs(A[i * N + k]) * largest[p] > fabs(A[p * N + k]) * largest[i] || A[p * N + k] == 0)
                p = i;
        pivots[k] = p;
        if (p != k) {
            largest[p] = largest[k];
            for (int j = k; j < N; j++) {
                const double swapped = A[k * N + j];
                A[k * N + j] = A[p * N + j];
                A[p * N + j] = swapped;
            }
        }
        if (A[k * N + k] == 0) return MM_SINGULAR;
        if (!(fabs(A[k * N + k]) <= DBL_MAX)) return MM_NOT_FINITE;
        for (int i = k + 1; i < N; i++) {
            if (A[i * N + k] == 0) continue; /* makes a sparse matrix cheap */
            const double factor = A[i * N + k] /= A[k * N + k];
            for (int j = k + 1; j < N; j++) A[i * N + j] -= factor * A[k * N + j];
        }
    }
    return MM_OK;
}

/* Replaces b by the solution of A x = b. */
MM_INLINE void mm_substitute(const double *A, const int *pivots, double *b)
{
    enum { N = MM_ORDER };
    for (int k = 0; k < N - 1; k++) {
        const double value = b[pivots[k]];
        b[pivots[k]] = b[k];
        b[k] = value;
        for (int i = k + 1; i < N; i++) b[i] -= A[i * N + k] * value;
    }
    for (int k = N - 1; k >= 0; k--) {
        for (int j = k + 1; j < N; j++) b[k] -= A[k * N + j] * b[j];
        b[k] /= A[k * N + k];
    }
}

/* As a linear solver. Whoever clears `factored` fills in the matrix. */
typedef struct {
    mm_linear linear;
    double *matrix;
    int pivots[MM_ORDER];
} mm_dense;

MM_COLD int mm_solve_dense(mm_linear *linear, mm_state *run, mm_goal *goal, double *residual, double *update)
{
    mm_dense *dense = (mm_dense *)linear;
    const int status = linear->factored ? MM_OK : mm_factor(dense->matrix, goal->scales, dense->pivots);
    if (status) return status;
    linear->factored = goal->reached = 1;
    memcpy(update, residual, MM_ORDER * sizeof(double));
    mm_substitute(dense->matrix, dense->pivots, update);
    return MM_OK;
}

MM_INLINE mm_linear *mm_open_dense(mm_dense *dense, double *matrix)
{
    dense->linear = (mm_linear){.solve = mm_solve_dense, .direct = 1};
    dense->matrix = matrix;
    return &dense->linear;
}

#endif
