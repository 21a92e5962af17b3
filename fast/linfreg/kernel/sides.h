/* The interior point's passes over its slacks. sides.py has the same in NumPy, and explains it. */

enum { AFFINE, MEHROTRA, GONDZIO, REFINEMENT };

typedef struct {
    double *s, *lam, *residual, *ratio;
    idx m, count; /* data rows, and sides */
    idx shift;    /* side i ≥ 2m is row i + shift: the number of equalities, less m */
} Sides;

typedef struct {
    double most, least; /* the largest −Δs/s, and the least (λ + Δλ)/λ */
    double sum;         /* of λ + Δλ, to show a NaN, which a maximum would drop */
} Ratios;

typedef struct {
    double products, hidden, largest; /* Σ sλ, Σ λ|r| and max |r| */
} Sums;

#define EACH_SIDE(i, c) _Pragma("omp simd") for (idx i = 0; i < c.count; i++)

DISPATCHED(void, side_weights, (Sides c, double *restrict weights, double *restrict coupling),
           (c, weights, coupling))
{
#pragma omp simd
    for (idx i = 0; i < c.m; i++) {
        double upper = c.lam[i] / c.s[i], lower = c.lam[c.m + i] / c.s[c.m + i];
        c.ratio[i] = upper, c.ratio[c.m + i] = lower;
        weights[i] = upper + lower, coupling[i] = upper - lower;
    }
#pragma omp simd
    for (idx i = 2 * c.m; i < c.count; i++) weights[i + c.shift] = c.ratio[i] = c.lam[i] / c.s[i];
}

DISPATCHED(double, side_stiffness, (Sides c, const double *rows), (c, rows))
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (idx i = 0; i < c.m; i++)
        sum += c.ratio[i] * (rows[i] - 1) * (rows[i] - 1) +
               c.ratio[c.m + i] * (rows[i] + 1) * (rows[i] + 1);
#pragma omp simd reduction(+ : sum)
    for (idx i = 2 * c.m; i < c.count; i++) sum += c.ratio[i] * rows[i + c.shift] * rows[i + c.shift];
    return sum;
}

DISPATCHED(double, side_aims,
           (Sides c, const double *old, double *new, double *q, int kind, double centre,
            double primal, double dual),
           (c, old, new, q, kind, centre, primal, dual))
{
    const double *old_lam = old + c.count;
    double *aim = new + c.count, sum = 0;
    if (kind == AFFINE)
        EACH_SIDE(i, c) new[i] = c.residual[i], aim[i] = c.ratio[i] * c.residual[i];
    else if (kind == MEHROTRA)
        EACH_SIDE(i, c) {
            double wanted = centre + old[i] * (old_lam[i] - c.lam[i]);
            new[i] = c.residual[i], aim[i] = c.ratio[i] * c.residual[i] + wanted / c.s[i];
        }
    else if (kind == GONDZIO)
        EACH_SIDE(i, c) {
            double trial = (c.s[i] - primal * old[i]) * ((1 - dual) * c.lam[i] + dual * old_lam[i]);
            double above = MAX(trial, centre / 10), push = MIN(above, centre * 10) - trial;
            new[i] = old[i], aim[i] = old_lam[i] + MAX(push, -10 * centre) / c.s[i];
        }
    else
        memmove(new, old, 2 * c.count * sizeof *new);
#pragma omp simd reduction(+ : sum)
    for (idx i = 0; i < c.m; i++) q[i] = aim[c.m + i] - aim[i], sum += aim[i] + aim[c.m + i];
    for (idx i = 2 * c.m; i < c.count; i++) q[i + c.shift] = -aim[i];
    return sum;
}

/* For `count` sides from `first` on: adds sign·(rows + level·level_rows) − rise to −Δs, and what
 * follows from that to λ + Δλ. */
INLINE Ratios add_to_step(Sides c, idx first, idx count, double *step, const double *rows,
                          const double *level_rows, double level, double sign, double rise,
                          Ratios so_far)
{
    double *used = step + first, *ends = used + c.count;
    const double *s = c.s + first, *lam = c.lam + first, *ratio = c.ratio + first;
    double most = so_far.most, least = so_far.least, sum = so_far.sum;
#pragma omp simd reduction(max : most) reduction(min : least) reduction(+ : sum)
    for (idx i = 0; i < count; i++) {
        double more = sign * (rows[i] + level * level_rows[i]) - rise;
        double all = used[i] + more, end = ends[i] + ratio[i] * more;
        double taken = all / s[i], left = end / lam[i];
        used[i] = all, ends[i] = end;
        most = MAX(taken, most), least = MIN(left, least), sum += end;
    }
    return (Ratios){most, least, sum};
}

DISPATCHED(Ratios, side_step,
           (Sides c, double *step, const double *rows, const double *level_rows, double level),
           (c, step, rows, level_rows, level))
{
    idx m = c.m, first = 2 * m + c.shift;
    Ratios found = add_to_step(c, 0, m, step, rows, level_rows, level, 1, level, (Ratios){0, 1, 0});
    found = add_to_step(c, m, m, step, rows, level_rows, level, -1, level, found);
    found = add_to_step(c, 2 * m, c.count - 2 * m, step, rows + first, level_rows + first, level, 1,
                        0, found);
    return isfinite(found.sum) ? found : (Ratios){NAN, NAN, NAN};
}

DISPATCHED(double, side_products, (Sides c, const double *step, double primal, double dual),
           (c, step, primal, dual))
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (idx i = 0; i < c.count; i++)
        sum += (c.s[i] - primal * step[i]) * ((1 - dual) * c.lam[i] + dual * step[c.count + i]);
    return sum;
}

DISPATCHED(Sums, side_move, (Sides c, const double *step, double primal, double dual),
           (c, step, primal, dual))
{
    double products = 0, hidden = 0, largest = 0;
#pragma omp simd reduction(+ : products, hidden) reduction(max : largest)
    for (idx i = 0; i < c.count; i++) {
        double s = c.s[i] - primal * step[i], lam = (1 - dual) * c.lam[i] + dual * step[c.count + i];
        double residual = c.residual[i] * (1 - primal), size = fabs(residual);
        c.s[i] = s, c.lam[i] = lam, c.residual[i] = residual;
        products += s * lam, hidden += lam * size, largest = MAX(size, largest);
    }
    return (Sums){products, hidden, largest};
}
