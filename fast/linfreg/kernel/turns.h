/* exp(2πi·f·lag) for each lag and f. Whole quarter turns come off exactly, and Taylor's series
 * serves for the eighth of a turn that is left. */

DISPATCHED(void, turns,
           (const double *f, idx count, const double *lags, idx rows, double *restrict out),
           (f, count, lags, rows, out))
{
    for (idx j = 0; j < rows; j++)
#pragma omp simd
        for (idx i = 0; i < count; i++) {
            double head = rint(f[i] * 0x1p32) * 0x1p-32, angle = lags[j] * head;
            angle -= rint(angle);
            double rest = lags[j] * (f[i] - head), quarters = rint(4 * (angle + rest));
            double x = ((angle - quarters / 4) + rest) * 6.283185307179586, c = 1, s = 1;
#pragma GCC unroll 9
            for (int term = 18; term; term -= 2) {
                c = 1 - x * x * (1.0 / (term * (term - 1))) * c;
                s = 1 - x * x * (1.0 / (term * (term + 1))) * s;
            }
            quarters -= 4 * rint(quarters / 4);
            double along = 1 - fabs(quarters), across = quarters * (1 + along);
            out[2 * (j * count + i)] = along * c - across * s * x;
            out[2 * (j * count + i) + 1] = across * c + along * s * x;
        }
}
