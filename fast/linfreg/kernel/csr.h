/* Passes over a CSR matrix as SciPy stores it, with indices of either width. */

typedef struct {
    const void *indptr, *indices;
    const double *data;
    idx rows, cols, entries;
    int is_wide;
} Csr;

INLINE idx index_at(const void *at, idx i, const int is_wide)
{
    return is_wide ? ((const int64_t *)at)[i] : ((const int32_t *)at)[i];
}

INLINE void set_index(const void *at, idx i, idx value, const int is_wide)
{
    if (is_wide) ((int64_t *)at)[i] = value;
    else ((int32_t *)at)[i] = (int32_t)value;
}

/* Runs START, then ENTRY with each entry `e` and its column `j`, then END, for each row i.
 * It returns 0 from the function at an index that is out of range. */
#define EACH_ROW(A, START, ENTRY, END)                                                             \
    for (idx i = 0; i < A.rows; i++) {                                                             \
        idx first = index_at(A.indptr, i, A.is_wide), last = index_at(A.indptr, i + 1, A.is_wide); \
        if (first < 0 || last > A.entries) return 0;                                               \
        START;                                                                                     \
        for (idx e = first; e < last; e++) {                                                       \
            idx j = index_at(A.indices, e, A.is_wide);                                             \
            if ((size_t)j >= (size_t)A.cols) return 0;                                             \
            ENTRY;                                                                                 \
        }                                                                                          \
        END;                                                                                       \
    }

/* The largest magnitude in each row or each column, as bits, so that a NaN shows. */
static int csr_sizes(Csr A, int of_columns, int64_t *sizes)
{
    if (of_columns) {
        memset(sizes, 0, A.cols * sizeof *sizes);
        EACH_ROW(A, , sizes[j] = MAX(sizes[j], magnitude_bits(A.data[e])), )
    } else {
        EACH_ROW(A, int64_t top = 0, top = MAX(top, magnitude_bits(A.data[e])), sizes[i] = top)
    }
    return 1;
}

/* Each entry times its row's factor, and then its column's. Either may be NULL. */
static int csr_scaled(Csr A, const double *rows, const double *columns, double *out)
{
    EACH_ROW(A, double factor = rows ? rows[i] : 1,
             out[e] = A.data[e] * factor * (columns ? columns[j] : 1), )
    return 1;
}

INLINE int times_of_width(Csr A, const int is_wide, int transposed, const double *x,
                          double *restrict out)
{
    A.is_wide = is_wide;
    if (transposed) {
        memset(out, 0, A.cols * sizeof *out);
        EACH_ROW(A, double factor = x[i], out[j] += A.data[e] * factor, )
    } else {
        EACH_ROW(A, double sum = 0, sum += A.data[e] * x[j], out[i] = sum)
    }
    return 1;
}

/* A x, or Aᵀx. */
static int csr_times(Csr A, int transposed, const double *x, double *out)
{
    return A.is_wide ? times_of_width(A, 1, transposed, x, out) : times_of_width(A, 0, transposed, x, out);
}

/* Copies these rows of A to B, whose indptr has been set. */
static int csr_rows(Csr A, const int64_t *rows, Csr B)
{
    const int wide = A.is_wide;
    for (idx i = 0, to = 0; i < B.rows; i++) {
        if ((uint64_t)rows[i] >= (uint64_t)A.rows) return 0;
        idx first = index_at(A.indptr, rows[i], wide), last = index_at(A.indptr, rows[i] + 1, wide);
        if (first < 0 || last < first || last > A.entries || last - first > B.entries - to) return 0;
        for (idx e = first; e < last; e++, to++) {
            ((double *)B.data)[to] = A.data[e];
            set_index(B.indices, to, index_at(A.indices, e, wide), wide);
        }
    }
    return 1;
}

/* Writes Aᵀ to B, by a counting sort. Entry j + 1 of B's indptr runs from the start of row j to
 * its end. */
static int csr_transposed(Csr A, Csr B)
{
    const int wide = A.is_wide;
    for (idx j = 0; j <= B.rows; j++) set_index(B.indptr, j, 0, wide);
    EACH_ROW(A, , set_index(B.indptr, j + 1, index_at(B.indptr, j + 1, wide) + 1, wide), )
    for (idx j = 1, start = 0; j <= B.rows; j++) {
        idx count = index_at(B.indptr, j, wide);
        set_index(B.indptr, j, start, wide), start += count;
    }
    EACH_ROW(A, , {
        idx to = index_at(B.indptr, j + 1, wide);
        if ((size_t)to >= (size_t)B.entries) return 0;
        ((double *)B.data)[to] = A.data[e];
        set_index(B.indices, to, i, wide);
        set_index(B.indptr, j + 1, to + 1, wide);
    }, )
    return 1;
}

/* As `accurate_dense`, for A or for its transpose. */
DISPATCHED(int, accurate_sparse, (Csr A, int transposed, const double *x, double *out, double *carry),
           (A, transposed, x, out, carry))
{
    if (transposed) {
        memset(carry, 0, A.cols * sizeof *carry);
        EACH_ROW(A, if (!x[i]) continue, accumulate(A.data[e], x[i], out + j, carry + j), )
        for (idx j = 0; j < A.cols; j++) out[j] += carry[j];
    } else {
        EACH_ROW(A, double sum = out[i]; double lost = 0, accumulate(A.data[e], x[j], &sum, &lost),
                 out[i] = sum + lost)
    }
    return 1;
}
