/* Banded LU with partial pivoting, for one dimension.
 *
 * A periodic axis is numbered 0, n-1, 1, n-2, ... so that its two ends meet inside a band of twice
 * the width. Pivoting then covers the whole matrix, which a separate border would not allow.
 */

typedef struct {
    int64_t cells, order;
    int below, above, width; /* row i holds the columns from i - below, with room for fill */
    double *rows, *vector, weights[MM_UNKNOWNS];
    int32_t *pivots;
} mm_band;

MM_INLINE int64_t mm_band_index(const mm_band *band, int64_t cell, int unknown)
{
    if (mm_conditions[0][0] == MM_PERIODIC)
        cell = 2 * cell < band->cells ? 2 * cell : 2 * (band->cells - cell) - 1;
    return cell * MM_UNKNOWNS + unknown;
}

MM_INLINE double *mm_band_row(const mm_band *band, int64_t i)
{
    return band->rows + i * (band->width - 1) + band->below; /* to be indexed by column */
}

static int mm_band_open(mm_band *band, const mm_matrix *matrix, int64_t cells)
{
    band->cells = cells;
    band->order = cells * MM_UNKNOWNS;
    band->below = band->above = 0;
    for (int64_t at = 0; at < cells * matrix->entries; at++) {
        const int32_t column = matrix->columns[at];
        if (column < 0) continue;
        const int distance = (int)(mm_band_index(band, column / MM_UNKNOWNS, column % MM_UNKNOWNS) -
            mm_band_index(band, at / matrix->entries, matrix->pattern[at % matrix->entries].row));
        if (distance > band->above) band->above = distance;
        if (-distance > band->below) band->below = -distance;
    }
    band->width = 2 * band->below + band->above + 1;
    band->rows = malloc(band->order * ((band->width + 1) * sizeof(double) + sizeof(int32_t)));
    if (!band->rows) return MM_NO_MEMORY;
    band->vector = band->rows + band->order * band->width;
    band->pivots = (int32_t *)(band->vector + band->order);
    return MM_OK;
}

/* `weights` make the equations comparable, whatever their units. */
static void mm_band_fill(mm_band *band, const mm_matrix *matrix, const double *weights)
{
    memcpy(band->weights, weights, sizeof band->weights);
    memset(band->rows, 0, band->order * band->width * sizeof(double));
    for (int64_t cell = 0; cell < band->cells; cell++) {
        for (int j = 0; j < MM_UNKNOWNS; j++) {
            const int64_t i = mm_band_index(band, cell, j), begin = mm_row_begin(matrix, cell * MM_UNKNOWNS + j);
            double *row = mm_band_row(band, i);
            if (matrix->columns[begin] < 0) row[i] = 1; /* outside the mask */
            for (int64_t at = begin; at < begin + matrix->row_start[j + 1] - matrix->row_start[j]; at++) {
                const int32_t column = matrix->columns[at];
                if (column >= 0)
                    row[mm_band_index(band, column / MM_UNKNOWNS, column % MM_UNKNOWNS)] = weights[j] * matrix->values[at];
            }
        }
    }
}

static int mm_band_factor(mm_band *band)
{
    int64_t reach = 0; /* the last column that the rows so far have touched */
    for (int64_t k = 0; k < band->order; k++) {
        const int64_t last = k + band->below < band->order ? k + band->below : band->order - 1;
        int64_t p = k;
        double *pivot_row = mm_band_row(band, k), largest = 4 * fabs(pivot_row[k]); /* swaps widen the band */
        for (int64_t i = k + 1; i <= last; i++)
            if (fabs(mm_band_row(band, i)[k]) > largest) largest = fabs(mm_band_row(band, p = i)[k]);
        band->pivots[k] = (int32_t)p;
        if (p + band->above > reach) reach = p + band->above < band->order ? p + band->above : band->order - 1;
        for (int64_t j = k; p != k && j <= reach; j++) {
            const double swapped = pivot_row[j];
            pivot_row[j] = mm_band_row(band, p)[j];
            mm_band_row(band, p)[j] = swapped;
        }
        if (pivot_row[k] == 0) return MM_SINGULAR;
        if (!(fabs(pivot_row[k]) <= DBL_MAX)) return MM_NOT_FINITE;
        const double inverse = pivot_row[k] = 1 / pivot_row[k];
        for (int64_t i = k + 1; i <= last; i++) {
            double *row = mm_band_row(band, i);
            /* Fill decays along the band; dropped here, it never becomes slow subnormal numbers. */
            const double factor = row[k] = fabs(row[k] * inverse) < 1e-60 ? 0 : row[k] * inverse;
            for (int64_t j = k + 1; factor != 0 && j <= reach; j++) row[j] -= factor * pivot_row[j];
        }
    }
    return MM_OK;
}

static void mm_band_solve(const mm_band *band, const double *right, int64_t stride, double *solution)
{
    double *x = band->vector;
    for (int64_t cell = 0; cell < band->cells; cell++)
        for (int j = 0; j < MM_UNKNOWNS; j++)
            x[mm_band_index(band, cell, j)] = band->weights[j] * right[j * stride + cell];
    for (int64_t k = 0; k < band->order; k++) {
        const double value = x[band->pivots[k]];
        x[band->pivots[k]] = x[k];
        x[k] = value;
        for (int64_t i = k + 1; i <= k + band->below && i < band->order; i++)
            x[i] -= mm_band_row(band, i)[k] * value;
    }
    for (int64_t k = band->order - 1; k >= 0; k--) {
        const double *row = mm_band_row(band, k);
        const int64_t reach = k + band->below + band->above;
        double value = x[k];
        for (int64_t j = reach < band->order ? reach : band->order - 1; j > k; j--) value -= row[j] * x[j];
        x[k] = value * row[k];
    }
    for (int64_t cell = 0; cell < band->cells; cell++)
        for (int j = 0; j < MM_UNKNOWNS; j++) solution[j * stride + cell] = x[mm_band_index(band, cell, j)];
}
