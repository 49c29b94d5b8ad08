/* Assembling a Jacobian. Every cell has the same number of entries, grouped by row. In a row the
 * columns ascend, those of ghosts are folded onto their sources, and spare entries have column -1. */
#ifndef MM_SPARSE_H
#define MM_SPARSE_H

#include "mm-sweep.h"

typedef struct {
    const mm_entry *pattern;
    int entries, row_start[MM_UNKNOWNS + 1];
    double *values;
    int32_t *columns;
} mm_matrix;

static mm_matrix mm_new_matrix(const mm_entry *pattern, int entries, double *values, int32_t *columns)
{
    mm_matrix matrix = {pattern, entries, {0}, values, columns};
    for (int e = 0; e < entries; e++)
        for (int row = pattern[e].row; row < MM_UNKNOWNS; row++) matrix.row_start[row + 1]++;
    return matrix;
}

MM_INLINE int64_t mm_row_begin(const mm_matrix *matrix, int64_t row)
{
    return row / MM_UNKNOWNS * matrix->entries + matrix->row_start[row % MM_UNKNOWNS];
}

/* Adds to a sorted row of `used` entries, and returns its new length. */
MM_INLINE int mm_insert(double *values, int32_t *columns, int used, int32_t column, double value)
{
    int place = used;
    while (place && columns[place - 1] > column) place--;
    if (place && columns[place - 1] == column) {
        values[place - 1] += value;
        return used;
    }
    for (int k = used; k > place; k--) values[k] = values[k - 1], columns[k] = columns[k - 1];
    values[place] = value;
    columns[place] = column;
    return used + 1;
}

/* The cell on which an entry of the chunk's i-th cell falls. A ghost's sign goes into `value`. */
MM_INLINE int64_t mm_column_cell(const mm_grid *grid, const mm_chunk *chunk, int i, mm_entry entry,
                                 double *value)
{
    if (chunk->edge < 0) return chunk->cell + i + mm_displacement(grid, entry.point);
    const int64_t cell = grid->neighbours[(chunk->edge + i) * MM_POINTS + entry.point];
    if (cell >= 0) return cell;
    *value *= grid->signs[(-1 - cell) * MM_UNKNOWNS + entry.unknown];
    return grid->sources[-1 - cell];
}

static void mm_store_entries(const mm_sweep *s, const mm_chunk *chunk)
{
    const mm_matrix *matrix = s->context;
    for (int i = 0; i < chunk->count; i++) {
        for (int row = 0; row < MM_UNKNOWNS; row++) {
            const int first = matrix->row_start[row], last = matrix->row_start[row + 1];
            double *values = matrix->values + (chunk->cell + i) * matrix->entries + first;
            int32_t *columns = matrix->columns + (chunk->cell + i) * matrix->entries + first;
            int used = 0;
            for (int e = first; e < last; e++) {
                const mm_entry entry = matrix->pattern[e];
                double value = chunk->out[e][i];
                const int64_t cell = mm_column_cell(s->grid, chunk, i, entry, &value);
                used = mm_insert(values, columns, used, (int32_t)(cell * MM_UNKNOWNS + entry.unknown), value);
            }
            for (; used < last - first; used++) values[used] = 0, columns[used] = -1;
        }
    }
}

/* Cells outside a mask are not visited, so the columns must start out as -1. */
static void mm_assemble(mm_sweep sweep, const mm_kernel *kernel, int threads, mm_matrix *matrix)
{
    sweep.kernel = kernel;
    sweep.finish = mm_store_entries;
    sweep.context = matrix;
    mm_each_block(sweep.grid, threads, mm_sweep_block, &sweep);
}

#endif
