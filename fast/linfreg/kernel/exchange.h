/* Exchange steps: the dual simplex method on k + 1 signed rows.
 * fallback.py is the same method in NumPy, and engine/dense/exchange.py explains the basis. */

enum { FREE_SLOT = -1, LEVEL_SLOT = -2, BOUND_SLOT = -3 }; /* z_j on a bound is BOUND_SLOT - j */
enum { SOLVED = -1, OUT_OF_STEPS = -2 };                   /* otherwise: the row not to be met */
enum { ROW_BLOCK = 16, SLOT_BLOCK = 4 }; /* columns of A and of H are padded to multiples */

static const double EPS = 0x1p-52;
static const double NUDGE = 0x1p-46; /* distinct tiny multipliers rule out cycling */
static const double URGENCY = 32;    /* of a constraint: meeting those first saves most steps */

typedef struct {
    idx m, k;
    idx data_end, equality_end; /* rows: data, then equalities, then inequalities */
    idx capacity, padded;       /* the lengths of a column of A, and of a row of H */
    const double *A, *b;        /* A by columns */
    const double *lower, *upper; /* on z, or NULL */
    int64_t *slot_row;
    double *slot_sign;
    double *H; /* the inverse of the basis: a row for each coordinate, a column for each slot */
    double *z; /* the coordinates, then the level t */
    double *residual, *scratch; /* `capacity` and 3·padded numbers */
    double rtol, atol;
    double smallest_pivot; /* as a share of the largest; below it is rounding */
    idx steps;
} Exchange;

INLINE idx rounded_up(idx count, idx block) { return (count + block - 1) / block * block; }

INLINE double nudge(idx seed)
{
    return NUDGE * (1 + (uint32_t)((seed + 1) * 2654435761u) * 0x1p-32);
}

/* out = Σ x_j·(line j of A) - b, for `length` places, a multiple of four. b may be NULL. */
INLINE void combine(const double *A, idx step, idx lines, const double *x, const double *b,
                    idx length, double *out)
{
    idx i = 0;
    for (; i + 16 <= length; i += 16) {
        quad p = {0}, q = {0}, r = {0}, s = {0};
        if (b) {
            const quad *v = (const quad *)(b + i);
            p = -v[0], q = -v[1], r = -v[2], s = -v[3];
        }
        for (idx j = 0; j < lines; j++) {
            const quad *a = (const quad *)(A + j * step + i);
            p += a[0] * x[j], q += a[1] * x[j], r += a[2] * x[j], s += a[3] * x[j];
        }
        quad *to = (quad *)(out + i);
        to[0] = p, to[1] = q, to[2] = r, to[3] = s;
    }
    for (; i < length; i += 4) {
        quad p = b ? -*(const quad *)(b + i) : (quad){0};
        for (idx j = 0; j < lines; j++) p += *(const quad *)(A + j * step + i) * x[j];
        *(quad *)(out + i) = p;
    }
}

/* The place of the largest magnitude, to within the low bits that the place itself takes. */
INLINE idx place_of_largest(const double *v, idx count)
{
    const int64_t low = ((int64_t)1 << (64 - __builtin_clzll((uint64_t)count | 1))) - 1;
    int64_t top = 0;
    for (idx i = 0; i < count; i++) top = MAX(top, (magnitude_bits(v[i]) & ~low) | i);
    return top & low;
}

/* The most violated row or bound, or SOLVED if none is by more than `tolerance`. */
INLINE idx price(const Exchange *e, double tolerance)
{
    double *r = e->residual, level = e->z[e->k] * (1 + e->rtol) + tolerance;
    combine(e->A, e->capacity, e->k, e->z, e->b, rounded_up(e->m, ROW_BLOCK), r);
    idx row = place_of_largest(r, e->data_end);
    if (!(fabs(r[row]) > level)) row = find(r, e->data_end, largest_magnitude(r, 1, e->data_end));
    double worst = fabs(r[row]) - level;
    for (idx i = e->data_end; i < e->m; i++) {
        double excess = URGENCY * ((i < e->equality_end ? fabs(r[i]) : r[i]) - tolerance);
        if (excess > worst) worst = excess, row = i;
    }
    for (idx j = 0; e->lower && j < e->k; j++) {
        double excess = URGENCY * (MAX(e->lower[j] - e->z[j], e->z[j] - e->upper[j]) - tolerance);
        if (excess > worst) worst = excess, row = BOUND_SLOT - j;
    }
    return worst > 0 ? row : SOLVED;
}

/* The slot that gives way to a row which is `alpha` in terms of the basis, or -1. */
INLINE idx leaving_slot(Exchange *e, double *alpha, const double *multiplier, idx free_slots)
{
    idx k = e->k, size = k + 1, slot = -1;
    double least = e->smallest_pivot * largest_magnitude(alpha, 1, e->padded), best = least;
    for (idx j = 0; free_slots && j < k; j++)
        if (e->slot_row[j] == FREE_SLOT && fabs(alpha[j]) > best) best = fabs(alpha[j]), slot = j;
    if (slot >= 0) return slot;

    /* At level 0 a data row holds with either sign, so turn it round rather than drop it. */
    for (idx j = 0; e->slot_row[k] == LEVEL_SLOT && j < k; j++)
        if (e->slot_row[j] >= 0 && e->slot_row[j] < e->data_end && alpha[j] > 0) {
            for (double *h = e->H; h < e->H + size * e->padded; h += e->padded)
                h[k] += 2 * h[j], h[j] *= -1;
            alpha[k] += 2 * alpha[j], alpha[j] *= -1, e->slot_sign[j] *= -1;
        }
    best = INFINITY;
    for (idx j = 0; j < size; j++) {
        idx row = e->slot_row[j];
        int stays = (row == FREE_SLOT) | ((row >= e->data_end) & (row < e->equality_end));
        double ratio = multiplier[j] / MAX(alpha[j], least);
        int better = !stays & (alpha[j] > least) & (ratio < best);
        slot = better ? j : slot, best = better ? ratio : best;
    }
    return slot;
}

DISPATCHED(idx, exchange, (Exchange *e, idx max_steps), (e, max_steps))
{
    idx k = e->k, size = k + 1, padded = e->padded, free_slots = 0;
    double *H = e->H, *entering = e->scratch, *alpha = entering + padded;
    double *multiplier = alpha + padded;
    memset(multiplier, 0, padded * sizeof *multiplier);
    for (idx j = 0; j < size; j++) {
        multiplier[j] = MAX(-H[k * padded + j], 0) + nudge(j + e->steps);
        free_slots += e->slot_row[j] == FREE_SLOT;
    }
    for (idx done = 0;; done++, e->steps++) {
        idx row = price(e, e->atol + 16 * EPS * largest_magnitude(e->z, 1, size));
        if (row == SOLVED) return SOLVED;
        if (done == max_steps) return OUT_OF_STEPS;

        double sign, violation;
        if (row >= 0) {
            sign = e->residual[row] > 0 ? 1 : -1;
            for (idx j = 0; j < k; j++) entering[j] = sign * e->A[j * e->capacity + row];
            entering[k] = -(row < e->data_end);
            violation = fabs(e->residual[row]) + entering[k] * e->z[k];
            combine(H, padded, size, entering, NULL, padded, alpha);
        } else {
            idx j = BOUND_SLOT - row;
            sign = e->z[j] > e->upper[j] ? 1 : -1;
            violation = sign > 0 ? e->z[j] - e->upper[j] : e->lower[j] - e->z[j];
            combine(H + j * padded, 0, 1, &sign, NULL, padded, alpha);
        }
        idx slot = leaving_slot(e, alpha, multiplier, free_slots);
        if (slot < 0) return row;

        int was_free = e->slot_row[slot] == FREE_SLOT;
        double inverse = 1 / alpha[slot], step = was_free ? 0 : multiplier[slot] * inverse;
        free_slots -= was_free;
        for (idx j = 0; j < padded; j++) multiplier[j] = MAX(multiplier[j] - step * alpha[j], 0);
        multiplier[slot] = step > 0 ? step : nudge(size + e->steps);
        for (idx i = 0; i < size; i++) {
            double *h = H + i * padded, pivot = h[slot] * inverse;
            for (idx j = 0; j < padded; j += 4) *(quad *)(h + j) -= *(quad *)(alpha + j) * pivot;
            h[slot] = pivot;
            e->z[i] -= violation * pivot;
        }
        e->slot_row[slot] = row, e->slot_sign[slot] = sign;
    }
}
