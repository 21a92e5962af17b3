/* The twin of verification/claims.py, for the usual fit: dense, of full rank and "optimal", with a
 * certificate as the compiled loop writes it. It reads C once, and trusts nothing in the fit. It
 * can only confirm. Any other fit is left to the code in Python, which also says what is wrong. */

/* Of rows whose columns are scaled to a largest entry of 1. It is far above the rank tolerance. */
static const double CLEAR_PIVOT = 1e-10;

typedef struct {
    Multipliers m;
    const double *x, *reach;
    const double *lower, *upper; /* the multipliers of the bounds, or NULL */
    double error, bound, rtol;
    double error_digits, norm_slack; /* linfreg/tolerances.py gives these */
} Claims;

INLINE int meets_bounds(const Claims *c)
{
    for (idx j = 0; j < c->m.C.cols; j++) {
        double ends[] = {bound_of(c->m.bounds, j, 0), bound_of(c->m.bounds, j, 1)};
        double multipliers[] = {c->lower ? c->lower[j] : 0, c->upper ? c->upper[j] : 0};
        if (!isfinite(c->x[j]) || c->x[j] < ends[0] || c->x[j] > ends[1]) return 0;
        for (int side = 0; side < 2; side++) {
            double y = multipliers[side];
            if (!(y == 0 || (y > 0 && y < INFINITY && isfinite(ends[side])))) return 0;
        }
    }
    return 1;
}

/* The rows ascend, and the multipliers have the norm 1. */
INLINE int is_well_formed(const Claims *c)
{
    const Multipliers *m = &c->m;
    double norm = 0;
    for (idx i = 0; i < m->count; i++) {
        if (m->rows[i] <= (i ? m->rows[i - 1] : -1) || m->rows[i] >= m->C.rows) return 0;
        norm += fabs(m->y[i]) / weight_of(m->w, m->rows[i]);
    }
    return fabs(norm - 1) <= c->norm_slack;
}

/* Whether the columns that have no bound are independent on the proof's rows, by Gaussian
 * elimination with complete pivoting. Partial pivoting can miss a dependence. `A` is work space. */
INLINE int has_full_rank(const Multipliers *m, const double *sizes, double *A)
{
    idx width = 0, height = m->count;
    for (idx j = 0; j < m->C.cols; j++) {
        if (isfinite(bound_of(m->bounds, j, 0)) || isfinite(bound_of(m->bounds, j, 1))) continue;
        for (idx i = 0; i < height; i++) {
            double entry = m->C.at[m->rows[i] * m->C.row_step + j * m->C.col_step];
            A[width * height + i] = weight_of(m->w, m->rows[i]) * entry / sizes[j];
        }
        width++;
    }
    if (width > height) return 0;
    for (double *column = A + width * height; width--;) {
        double size = largest_magnitude(A, 1, (width + 1) * height);
        if (!(size > CLEAR_PIVOT)) return 0;
        idx place = find(A, (width + 1) * height, size), pivot = place % height;
        double *chosen = A + place - pivot;
        column -= height; /* the last of those that are left */
        for (idx i = 0; i < height; i++) {
            double entry = chosen[i];
            chosen[i] = column[i], column[i] = entry;
        }
        for (double *other = A; other < column; other += height) {
            add_multiple(other, -other[pivot] / column[pivot], column, 1, height);
            other[pivot] = 0;
        }
    }
    return 1;
}

/* `work` has (k + 5)(k + 1) numbers. */
DISPATCHED(int, confirm, (const Claims *c, double *work), (c, work))
{
    const Multipliers *m = &c->m;
    idx k = m->C.cols;
    double *sizes = work, *reach = sizes + k + 1, *g = reach + k + 1, *radius = g + k + 1;
    double *rest = radius + k + 1;
    Weights weights = weight_range(m->w, m->C.rows);
    if (!(weights.ratio > 0) || !meets_bounds(c) || !is_well_formed(c)) return 0;

    int64_t no_rows[2];
    Worst none = {1, no_rows, rest};
    memset(sizes, 0, k * sizeof *sizes);
    sizes[k] = target_size(m->d, m->w);
    double error = scan(m->C, m->d, m->w, c->x, 0, m->C.rows, INFINITY, none, sizes);
    if (!in_safe_range(sizes, k + 1)) return 0;
    double rounding = scan_rounding(k, largest_terms(sizes, c->x, k), weights);
    if (error != c->error || !(rounding <= c->error_digits * error)) return 0;

    certificate_reach(sizes, k, error + rounding, weights, reach);
    for (idx j = 0; j < k; j++) {
        if (!isfinite(c->reach[j])) return 0;
        reach[j] = MAX(reach[j], c->reach[j]);
    }
    balance(m, g, radius, rest);
    double bound = proved_bound(m, g, radius, c->x, reach);
    /* The second ε is for the rounding of these very sums. */
    double gap = (error - bound + rounding + 2 * EPS * error) * (1 + 2 * EPS);
    return 0 < c->bound && c->bound <= MIN(bound, error) && gap < c->rtol * bound &&
           has_full_rank(m, sizes, rest);
}
