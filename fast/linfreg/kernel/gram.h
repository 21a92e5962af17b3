/* BᵀWB for a sparse B, and the factor of a narrow band. engine/sparse/pattern.py explains both. */

enum { LONGEST_BLOCK = 32, WIDEST_BAND = 9 };

typedef struct {
    const double *data, *weights;
    const int64_t *indptr;
    const int64_t *order, *run_ends; /* the rows, with those of one pattern side by side */
    const int64_t *slots;            /* for each run, where each pair of its columns goes */
    idx entries, rows, runs, pairs;
} Runs;

DISPATCHED(int, all_below, (const int64_t *v, idx count, idx limit), (v, count, limit))
{
    int64_t signs = 0;
    for (idx i = 0; i < count; i++) signs |= v[i] | (int64_t)((uint64_t)limit - 1 - (uint64_t)v[i]);
    return signs >= 0;
}

/* The entries of this place in the order, or NULL if its row is not of this length. */
INLINE const double *entries_of(const Runs *r, idx place, idx length)
{
    uint64_t row = r->order[place];
    if (row >= (uint64_t)r->rows) return NULL;
    int64_t start = r->indptr[row], end = r->indptr[row + 1];
    return 0 <= start && end <= r->entries && end - start == length ? r->data + start : NULL;
}

/* Sums the rows of a run as a dense block of `quads` times four columns, and scatters that once. */
INLINE int add_run(const Runs *r, idx first, idx last, idx length, const idx quads,
                   const int64_t *slots, double *values)
{
    quad block[LONGEST_BLOCK][LONGEST_BLOCK / 4];
    double padded[LONGEST_BLOCK];
    for (idx a = 0; a < 4 * quads; a++) {
        padded[a] = 0;
        for (idx b = 0; b <= a / 4; b++) block[a][b] = (quad){0};
    }
    for (idx i = first; i < last; i++) {
        const double *row = entries_of(r, i, length);
        if (!row) return 0;
        if (length < 4 * quads) row = memcpy(padded, row, length * sizeof *row);
        for (idx b = 0; b < quads; b++) {
            quad weighted = *(const quad *)(row + 4 * b) * r->weights[r->order[i]];
            for (idx a = 4 * b; a < 4 * quads; a++) block[a][b] += row[a] * weighted;
        }
    }
    for (idx a = 0; a < length; a++)
        for (idx b = 0; b <= a; b++) values[*slots++] += ((double *)block[a])[b];
    return 1;
}

/* Adds to `values`, whose length the caller has held against the slots. Returns 0 for bad indices. */
DISPATCHED(int, sparse_gram, (const Runs *r, double *values), (r, values))
{
    const int64_t *slots = r->slots;
    for (idx run = 0, first = 0; run < r->runs; first = r->run_ends[run++]) {
        idx last = r->run_ends[run];
        if (last <= first || last > r->rows || (uint64_t)r->order[first] >= (uint64_t)r->rows) return 0;
        idx length = r->indptr[r->order[first] + 1] - r->indptr[r->order[first]];
        if (length < 0 || length > INT32_MAX) return 0;
        idx pairs = length * (length + 1) / 2, quads = (length + 3) / 4;
        if (pairs > r->slots + r->pairs - slots) return 0;
        if (last - first > 1 && 2 < length && length <= LONGEST_BLOCK) {
            /* With a constant size, the compiler unrolls the usual ones: a cubic's and a bicubic's. */
            int sound = quads == 1   ? add_run(r, first, last, length, 1, slots, values)
                        : quads == 4 ? add_run(r, first, last, length, 4, slots, values)
                                     : add_run(r, first, last, length, quads, slots, values);
            if (!sound) return 0;
        } else {
            for (idx i = first; i < last; i++) {
                const double *row = entries_of(r, i, length);
                const int64_t *slot = slots;
                if (!row) return 0;
                for (idx a = 0; a < length; a++) {
                    double weighted = r->weights[r->order[i]] * row[a];
                    for (idx b = 0; b <= a; b++) values[*slot++] += weighted * row[b];
                }
            }
        }
        slots += pairs;
    }
    return 1;
}

/* L D Lᵀ in place. Line j of `band` is column j from its diagonal down, and gets 1/Dⱼ and then L's
 * column. The last width − 1 lines are padding. Returns 0 at a pivot that is not positive. */
INLINE int factor_band(double *band, idx size, const idx width)
{
    for (double *column = band; column < band + size * width; column += width) {
        if (!(column[0] > 0)) return 0;
        double inverse = column[0] = 1 / column[0];
        for (idx a = 1; a < width; a++) {
            double l = column[a] * inverse;
            for (idx b = a; b < width; b++) column[a * width + b - a] -= l * column[b];
            column[a] = l;
        }
    }
    return 1;
}

/* The last few results stay in registers, since each step waits for the one before. */
INLINE void solve_band(const double *band, idx size, const idx width, const double *v, double *x)
{
    double pending[WIDEST_BAND + 1] = {0}, later[WIDEST_BAND + 1] = {0};
    for (idx a = 0; a < width - 1 && a < size; a++) pending[a] = v[a];
    for (idx j = 0; j < size; j++) {
        pending[width - 1] = j + width - 1 < size ? v[j + width - 1] : 0;
        double found = pending[0];
        for (idx a = 1; a < width; a++) pending[a - 1] = pending[a] - band[j * width + a] * found;
        x[j] = found * band[j * width];
    }
    for (idx j = size; j--;) {
        double found = x[j];
        for (idx a = width - 1; a; a--) found -= band[j * width + a] * later[a], later[a + 1] = later[a];
        x[j] = later[1] = found;
    }
}

#define FOR_EACH_WIDTH(CASE) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8) CASE(9)

DISPATCHED(int, band_factor, (double *band, idx size, idx width), (band, size, width))
{
#define CASE(known) if (width == known) return factor_band(band, size, known);
    FOR_EACH_WIDTH(CASE)
#undef CASE
    return 0;
}

DISPATCHED(void, band_solve, (const double *band, idx size, idx width, const double *v, double *x),
           (band, size, width, v, x))
{
#define CASE(known) if (width == known) solve_band(band, size, known, v, x);
    FOR_EACH_WIDTH(CASE)
#undef CASE
}
