/* The rows of A_eq and A_ub in the compiled loop: the twin of problem/constraints.py, and of their
 * part in a certificate's reach and allowance. */

/* tolerances.FEASIBLE_ROUNDOFFS, less a margin for how Python rounds the same test */
static const double MET_ROUNDOFFS = 3.5;
static const double BROKEN_SHARE = 0x1p-12; /* a quarter of tolerances.BROKEN_SHARE */
static const double VISIBLE_MISS = 0x1p-35; /* of a right side: engine/conflicts.py would look further */

INLINE const double *constraint_row(Constraints c, idx i) { return c.G.at + i * c.G.row_step; }

/* |Gᵢ||x| + |hᵢ| */
INLINE double constraint_terms(Constraints c, idx i, const double *x)
{
    double terms = fabs(c.h[i]);
    for (idx j = 0; j < c.G.cols; j++) terms += fabs(constraint_row(c, i)[j] * x[j]);
    return terms;
}

/* Whether x passes three tests. Each miss is within a few roundoffs of its row. It is also a small
 * share of the row's scale, which does not depend on x. And with rows scaled to 1, the worst miss is
 * far below the least right side, so it hides no conflict. `sizes` are those of the columns and d. */
INLINE int meets_constraints(Constraints c, const double *x, const double *sizes)
{
    idx k = c.G.cols;
    double worst = 0, least_side = INFINITY;
    for (idx i = 0; i < c.G.rows; i++) {
        const double *row = constraint_row(c, i);
        double sum = -c.h[i], lost = 0, scale = fabs(c.h[i]), size = largest_magnitude(row, 1, k);
        idx entries = 0;
        for (idx j = 0; j < k; j++) {
            accumulate(row[j], x[j], &sum, &lost);
            entries += row[j] != 0, scale += fabs(row[j]) * sizes[k] / sizes[j];
        }
        double miss = i < c.equalities ? fabs(sum + lost) : sum + lost;
        if (c.h[i]) least_side = MIN(least_side, fabs(c.h[i]) / size);
        /* Terms near underflow would lose the digits that this test needs. */
        double terms = constraint_terms(c, i, x), roundoff = EPS * (2 + sqrt(entries)) * terms;
        if (!(miss <= MET_ROUNDOFFS * roundoff && miss <= BROKEN_SHARE * scale)) return 0;
        if (terms && !in_safe_range(&terms, 1)) return 0;
        worst = MAX(worst, miss / size);
    }
    return worst <= VISIBLE_MISS * least_side;
}

/* Raises reach[j] to REACH·(|Gᵢ||x| + |hᵢ|)/|Gᵢⱼ|, for the first i with the largest |Gᵢⱼ|. */
INLINE void reach_past_constraints(Constraints c, const double *x, double *reach)
{
    for (idx j = 0; j < c.G.cols; j++) {
        idx best = 0;
        for (idx i = 1; i < c.G.rows; i++)
            if (fabs(constraint_row(c, i)[j]) > fabs(constraint_row(c, best)[j])) best = i;
        double entry = fabs(constraint_row(c, best)[j]);
        double needed = entry ? REACH * constraint_terms(c, best, x) / entry : 0;
        reach[j] = MIN(MAX(reach[j], needed), LARGEST_REACH);
    }
}

/* The most that x can have gained by missing these multipliers' constraints. */
INLINE double constraint_allowance(const Multipliers *m, const double *x)
{
    double sum = 0;
    for (idx i = 0; i < m->count; i++)
        if (m->rows[i] >= m->C.rows)
            sum += fabs(m->y[i]) * constraint_terms(m->constraints, m->rows[i] - m->C.rows, x);
    return (MET_ROUNDOFFS + 0.5) * EPS * (2 + sqrt(m->C.cols)) * sum;
}
