/* Products as if in twice the precision, by Ogita, Rump and Oishi's compensated dot product. */

/* a·b = product + lost exactly, unless it underflows. */
INLINE void two_product(double a, double b, double *product, double *lost)
{
    *product = fma(a, b, 0.0), *lost = fma(a, b, -*product);
}

/* a + b = total + lost exactly (Knuth). */
INLINE void two_sum(double a, double b, double *total, double *lost)
{
    double sum = a + b, kept = sum - a;
    *total = sum, *lost = (a - (sum - kept)) + (b - kept);
}

/* sum + carry += a·b, with what the product and the sum round away kept in `carry`. */
INLINE void accumulate(double a, double b, double *sum, double *carry)
{
    double product, lost, rounded;
    two_product(a, b, &product, &lost);
    two_sum(*sum, product, sum, &rounded);
    *carry += rounded + lost;
}

/* `out` holds -b, and gets A x - b. `carry` is work space, one number a row. */
DISPATCHED(void, accurate_dense,
           (Table A, const double *x, double *restrict out, double *restrict carry),
           (A, x, out, carry))
{
    enum { LANES = 8 };
    if (A.row_step == 1) {
        memset(carry, 0, A.rows * sizeof *carry);
        for (idx j = 0; j < A.cols; j++) {
            const double *restrict column = A.at + j * A.col_step, factor = x[j];
            for (idx i = 0; i < A.rows; i++) accumulate(column[i], factor, out + i, carry + i);
        }
        for (idx i = 0; i < A.rows; i++) out[i] += carry[i];
        return;
    }
    for (idx i = 0; i < A.rows; i++) {
        const double *row = A.at + i * A.row_step;
        double sum = out[i], lost = 0;
        idx j = 0;
        if (A.col_step == 1 && A.cols >= 3 * LANES) {
            double sums[LANES] = {0}, losses[LANES] = {0};
            for (; j + LANES <= A.cols; j += LANES)
#pragma omp simd
                for (idx l = 0; l < LANES; l++)
                    accumulate(row[j + l], x[j + l], sums + l, losses + l);
            for (idx l = 0; l < LANES; l++) accumulate(sums[l], 1, &sum, &lost), lost += losses[l];
        }
        for (; j < A.cols; j++) accumulate(row[j * A.col_step], x[j], &sum, &lost);
        out[i] = sum + lost;
    }
}
