/* The twin of proof/checker.py, for the compiled loop: the same inequality, on dense real rows
 * with weights, bounds and constraints, and with multipliers of two words.
 *
 * Each sum is Ogita, Rump and Oishi's compensated dot product, with a running bound on the rounding
 * of its compensation. The compiler may fuse any multiply and add here but those of `two_product`,
 * which are calls of fma() and stay as they are. Fusing only takes a rounding away, so the bounds
 * hold either way. An overflow ends in an infinity or NaN, and then the bound is 0. */

static const double REACH = 0x1p50 * 1.125; /* checker.AROUND_X times tolerances.SPARE_REACH */
static const double LARGEST_REACH = 1e307;
static const double SAFE_RANGE = 0x1p400;   /* products of two such sizes stay finite */

typedef struct {
    double heaviest;
    double ratio; /* of that to the lightest above 0. It is 0 if a weight is negative or NaN. */
} Weights;

INLINE double weight_of(Table w, idx row) { return w.at ? w.at[row * w.row_step] : 1; }

INLINE Weights weight_range(Table w, idx n)
{
    double lightest = INFINITY, heaviest = 0;
    if (!w.at) return (Weights){1, 1};
    for (idx i = 0; i < n; i++) {
        double weight = weight_of(w, i);
        if (!(weight >= 0)) return (Weights){0, 0};
        heaviest = MAX(heaviest, weight), lightest = weight > 0 ? MIN(lightest, weight) : lightest;
    }
    return (Weights){heaviest, heaviest / lightest};
}

/* Below, `sizes` are the largest weighted magnitudes in each column, and last in d. */
INLINE double target_size(Table d, Table w)
{
    double size;
    if (!w.at) return largest_magnitude(d.at, d.row_step, d.rows);
    column_sizes(d, w, &size);
    return size;
}

INLINE int in_safe_range(const double *sizes, idx count)
{
    for (idx j = 0; j < count; j++)
        if (!(sizes[j] < SAFE_RANGE && sizes[j] > 1 / SAFE_RANGE)) return 0;
    return 1;
}

/* No row's w(|C||x| + |d|) is larger. */
INLINE double largest_terms(const double *sizes, const double *x, idx k)
{
    double terms = sizes[k];
    for (idx j = 0; j < k; j++) terms += fabs(x[j]) * sizes[j];
    return terms;
}

/* The most by which a scan can miss the error: checker.rounding_bound, with one more term in place
 * of its last factor. A weight magnifies what is lost to underflow. */
INLINE double scan_rounding(idx k, double terms, Weights weights)
{
    return (k + 5) * EPS / 2 * (terms + weights.heaviest * DBL_MIN);
}

typedef struct {
    Table G; /* its rows are contiguous: the equalities, and then G x ≤ h */
    const double *h;
    idx equalities;
} Constraints;

/* The rows of the constraints are numbered on from those of C. */
typedef struct {
    Table C, d, w, bounds;
    idx count; /* of rows with a multiplier: at most k + 1 */
    const int64_t *rows;
    const double *y, *correction;
    Constraints constraints;
} Multipliers;

/* sum + carry += a·y + a·z, where z is y's correction. `spill` times ε/2 bounds the rounding. */
INLINE void add_term(double a, double y, double z, double *sum, double *carry, double *spill)
{
    double product, lost, total, rounded;
    two_product(a, y, &product, &lost);
    two_sum(*sum, product, &total, &rounded);
    double small = a * z, both = lost + rounded, all = both + small;
    *sum = total, *carry += all;
    *spill += (fabs(small) + fabs(both)) + (fabs(all) + fabs(*carry));
}

/* g = Mᵀy, with bᵀy last, and how far each entry may be off. `carry` is work space for as many. */
INLINE void balance(const Multipliers *m, double *restrict g, double *restrict radius,
                    double *restrict carry)
{
    idx k = m->C.cols;
    for (idx j = 0; j <= k; j++) g[j] = carry[j] = radius[j] = 0;
    for (idx i = 0; i < m->count; i++) {
        idx number = m->rows[i], beyond = number - m->C.rows;
        Table M = beyond < 0 ? m->C : m->constraints.G;
        const double *row = M.at + (beyond < 0 ? number : beyond) * M.row_step;
        double b = beyond < 0 ? m->d.at[number * m->d.row_step] : m->constraints.h[beyond];
        double y = m->y[i], z = m->correction[i];
#pragma omp simd
        for (idx j = 0; j < k; j++) add_term(row[j * M.col_step], y, z, g + j, carry + j, radius + j);
        add_term(b, y, z, g + k, carry + k, radius + k);
    }
    /* ε is twice what a rounding can be, which covers that of the radius. DBL_MIN is more than all
     * of the terms can lose to underflow. */
    for (idx j = 0; j <= k; j++) {
        g[j] += carry[j];
        radius[j] = EPS * (radius[j] + fabs(g[j])) + DBL_MIN;
    }
}

INLINE void certificate_reach(const double *sizes, idx k, double error, Weights weights, double *reach)
{
    for (idx j = 0; j < k; j++)
        reach[j] = MIN(REACH * error * weights.ratio / sizes[j], LARGEST_REACH);
}

/* NaN stands for no bound, and fails every comparison. */
INLINE double bound_of(Table bounds, idx column, int upper)
{
    return bounds.at ? bounds.at[column * bounds.row_step + upper * bounds.col_step] : NAN;
}

/* No x that meets the bounds and constraints, within `reach` of this x, has a smaller error. */
INLINE double proved_bound(const Multipliers *m, const double *g, const double *radius,
                           const double *x, const double *reach)
{
    idx k = m->C.cols;
    double value = -g[k] - radius[k], size = fabs(g[k]) + radius[k], norm = 0;
    for (idx j = 0; j < k; j++) {
        double outward = reach[j] * (1 + 2 * EPS) + 2 * EPS * fabs(x[j]);
        double lower = x[j] - outward, upper = x[j] + outward;
        if (bound_of(m->bounds, j, 0) > lower) lower = bound_of(m->bounds, j, 0);
        if (bound_of(m->bounds, j, 1) < upper) upper = bound_of(m->bounds, j, 1);
        /* If the sign of g is certain, one end is the worse. Otherwise take the larger. */
        double end = g[j] > radius[j] ? lower : g[j] < -radius[j] ? upper : MAX(-lower, upper);
        double term = fabs(g[j]) > radius[j] ? g[j] * end : -fabs(g[j] * end);
        value += term - radius[j] * fabs(end), size += fabs(term) + radius[j] * fabs(end);
    }
    for (idx i = 0; i < m->count; i++) {
        idx beyond = m->rows[i] - m->C.rows;
        if (beyond < 0) norm += (fabs(m->y[i]) + fabs(m->correction[i])) / weight_of(m->w, m->rows[i]);
        else if (beyond >= m->constraints.equalities && !(m->y[i] >= 2 * fabs(m->correction[i])))
            return 0; /* the multiplier of an inequality must not be negative */
    }
    /* Neither sum passes a term through more than k + 4 roundings of ε/2. The rest is for the last
     * steps here, and keeps this bound below that of checker.py, which `verify` may fall back on.
     * The norm should be 1. Above 1/2, what its terms lose to underflow is less than a rounding. */
    double bound = (value - (k + 16) * EPS * size - DBL_MIN) / norm;
    return bound > DBL_MIN && bound < INFINITY && norm > 0.5 ? bound : 0;
}
