/* Exchange steps: the dual simplex method on k + 1 signed rows.
 * fallback.py is the same method in NumPy, and default/exchange.py explains the basis. */

enum { FREE_SLOT = -1, LEVEL_SLOT = -2 };
enum { SOLVED = -1, OUT_OF_STEPS = -2 }; /* otherwise: the row that cannot be met */

static const double EPS = 0x1p-52;
static const double NUDGE = 0x1p-46; /* distinct tiny multipliers rule out cycling */
static const double URGENCY = 32;    /* of a constraint: meeting those first saves most steps */

typedef struct {
    idx m, k;
    idx data_end, inequality_end; /* rows: data, then inequalities, then equalities */
    const double *A, *b;
    int64_t *slot_row;
    double *slot_sign;
    double *H; /* row j is the column of the basis inverse for slot j */
    double *z; /* the coordinates, then the level t */
    double *residual, *scratch; /* m and 3(k + 1) numbers */
    double rtol, atol;
    double smallest_pivot; /* as a share of the largest; below it is rounding */
    idx steps;
} Exchange;

INLINE double nudge(idx seed)
{
    return NUDGE * (1 + (uint32_t)((seed + 1) * 2654435761u) * 0x1p-32);
}

/* The most violated row, or -1 if none is by more than `tolerance`. */
INLINE idx price(const Exchange *e, double tolerance)
{
    double *r = e->residual;
    row_products(e->A, e->k, e->m, e->k, e->z, r);
    add_multiple(r, -1, e->b, 1, e->m);
    double top = largest_magnitude(r, 1, e->data_end);
    idx row = find(r, e->data_end, top);
    double worst = top - e->z[e->k] * (1 + e->rtol) - tolerance;
    for (idx i = e->data_end; i < e->m; i++) {
        double excess = URGENCY * ((i < e->inequality_end ? r[i] : fabs(r[i])) - tolerance);
        if (excess > worst) worst = excess, row = i;
    }
    return worst > 0 ? row : -1;
}

/* The slot that gives way to a row which is `alpha` in terms of the basis, or -1. */
INLINE idx leaving_slot(Exchange *e, double *alpha, const double *multiplier)
{
    idx k = e->k, size = k + 1, slot = -1;
    double least = e->smallest_pivot * largest_magnitude(alpha, 1, size), best = least;
    for (idx j = 0; j < k; j++)
        if (e->slot_row[j] == FREE_SLOT && fabs(alpha[j]) > best) best = fabs(alpha[j]), slot = j;
    if (slot >= 0) return slot;

    /* At level 0 a data row holds with either sign, so turn it round rather than drop it. */
    for (idx j = 0; e->slot_row[k] == LEVEL_SLOT && j < k; j++)
        if (e->slot_row[j] >= 0 && e->slot_row[j] < e->data_end && alpha[j] > 0) {
            add_multiple(e->H + k * size, 2, e->H + j * size, 1, size);
            for (idx i = 0; i < size; i++) e->H[j * size + i] *= -1;
            alpha[k] += 2 * alpha[j], alpha[j] *= -1, e->slot_sign[j] *= -1;
        }
    best = INFINITY;
    for (idx j = 0; j < size; j++) {
        int may_leave = (e->slot_row[j] != FREE_SLOT) & (e->slot_row[j] < e->inequality_end);
        double ratio = may_leave & (alpha[j] > least) ? multiplier[j] / alpha[j] : INFINITY;
        slot = ratio < best ? j : slot;
        best = MIN(ratio, best);
    }
    return slot;
}

CLONED static idx exchange(Exchange *e, idx max_steps)
{
    idx k = e->k, size = k + 1;
    double *H = e->H, *entering = e->scratch, *alpha = entering + size, *multiplier = alpha + size;
    for (idx j = 0; j < size; j++) multiplier[j] = MAX(-H[j * size + k], 0) + nudge(j + e->steps);
    for (idx done = 0;; done++, e->steps++) {
        idx row = price(e, e->atol + 16 * EPS * largest_magnitude(e->z, 1, size));
        if (row < 0) return SOLVED;
        if (done == max_steps) return OUT_OF_STEPS;

        double sign = e->residual[row] > 0 ? 1 : -1, is_data = row < e->data_end;
        double violation = fabs(e->residual[row]) - is_data * e->z[k];
        for (idx j = 0; j < k; j++) entering[j] = sign * e->A[row * k + j];
        entering[k] = -is_data;
        row_products(H, size, size, size, entering, alpha);
        idx slot = leaving_slot(e, alpha, multiplier);
        if (slot < 0) return row;

        int was_free = e->slot_row[slot] == FREE_SLOT;
        double inverse = 1 / alpha[slot], step = was_free ? 0 : multiplier[slot] * inverse;
        double *pivot = H + slot * size;
        for (idx j = 0; j < size; j++) multiplier[j] = MAX(multiplier[j] - step * alpha[j], 0);
        multiplier[slot] = step > 0 ? step : nudge(size + e->steps);
        for (idx i = 0; i < size; i++) pivot[i] *= inverse;
        add_multiple(e->z, -violation, pivot, 1, size);
        for (idx j = 0; j < size; j++)
            if (j != slot) add_multiple(H + j * size, -alpha[j], pivot, 1, size);
        e->slot_row[slot] = row, e->slot_sign[slot] = sign;
    }
}
