/* The factor of a band so narrow that LAPACK would spend most of its time on calls. */

enum { WIDEST_BAND = 9 };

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
