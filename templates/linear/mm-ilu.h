/* Incomplete LU on the matrix's own pattern, in place, as a preconditioner.
 *
 * In the modified form, fill that is dropped goes to the diagonal, so that row sums are kept. For
 * diffusion that takes the condition number to its square root.
 */
#ifndef MM_ILU_H
#define MM_ILU_H

#include "mm-sparse.h"

MM_INLINE int64_t mm_row_end(const mm_matrix *matrix, int64_t row)
{
    return row / MM_UNKNOWNS * matrix->entries + matrix->row_start[row % MM_UNKNOWNS + 1];
}

/* `diagonals` receives the place in its row of each diagonal entry, which is left inverted; or -1
 * outside the mask. */
static int mm_ilu_factor(mm_matrix *matrix, int64_t order, int modified, int32_t *diagonals)
{
    double *values = matrix->values;
    const int32_t *columns = matrix->columns;
    for (int64_t i = 0; i < order; i++) {
        const int64_t begin = mm_row_begin(matrix, i), end = mm_row_end(matrix, i);
        diagonals[i] = -1;
        if (columns[begin] < 0) continue;
        int64_t at = begin;
        double dropped = 0;
        for (; at < end && columns[at] >= 0 && columns[at] < i; at++) {
            const int64_t k = columns[at], pivot = mm_row_begin(matrix, k) + diagonals[k];
            const double factor = values[at] *= values[pivot];
            int64_t mine = at + 1;
            for (int64_t its = pivot + 1; its < mm_row_end(matrix, k) && columns[its] >= 0; its++) {
                while (mine < end && columns[mine] >= 0 && columns[mine] < columns[its]) mine++;
                if (mine < end && columns[mine] == columns[its])
                    values[mine] -= factor * values[its];
                else if (modified && columns[its] % MM_UNKNOWNS == i % MM_UNKNOWNS)
                    dropped += factor * values[its];
            }
        }
        if (at == end || columns[at] != i) return MM_SINGULAR;
        values[at] = 1 / (values[at] - dropped);
        if (!(fabs(values[at]) <= DBL_MAX)) return MM_SINGULAR;
        diagonals[i] = (int32_t)(at - begin);
    }
    return MM_OK;
}

static void mm_ilu_solve(const mm_matrix *matrix, const int32_t *diagonals, int64_t order,
                         const double *right, int64_t stride, double *x)
{
#define MM_AT(index) ((uint32_t)(index) % MM_UNKNOWNS * stride + (uint32_t)(index) / MM_UNKNOWNS)
    const double *values = matrix->values;
    const int32_t *columns = matrix->columns;
    for (int64_t i = 0; i < order; i++) {
        const int64_t begin = mm_row_begin(matrix, i);
        double value = right[MM_AT(i)];
        for (int64_t at = begin; at < begin + diagonals[i]; at++) value -= values[at] * x[MM_AT(columns[at])];
        x[MM_AT(i)] = value;
    }
    for (int64_t i = order - 1; i >= 0; i--) {
        if (diagonals[i] < 0) continue;
        const int64_t diagonal = mm_row_begin(matrix, i) + diagonals[i];
        double value = x[MM_AT(i)];
        for (int64_t at = mm_row_end(matrix, i) - 1; at > diagonal; at--)
            if (columns[at] >= 0) value -= values[at] * x[MM_AT(columns[at])];
        x[MM_AT(i)] = value * values[diagonal];
    }
#undef MM_AT
}

#endif
