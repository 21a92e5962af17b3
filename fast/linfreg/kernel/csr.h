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
