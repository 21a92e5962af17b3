/* A step of the interior point on cones. cones.py has the same in NumPy, and explains it. */

typedef struct {
    double head, re, im;
} Cone;

typedef struct {
    const double *columns; /* k by 2n */
    double *pair, *boosts; /* 2 by 3 by n, and 4 by n: w and its factor */
    idx k, n, m;
} Cones;

INLINE Cone get(const double *at, idx n, idx i) { return (Cone){at[i], at[n + i], at[2 * n + i]}; }
INLINE void put(double *at, idx n, idx i, Cone c) { at[i] = c.head, at[n + i] = c.re, at[2 * n + i] = c.im; }
INLINE Cone mix(double a, Cone p, double b, Cone q)
{
    return (Cone){a * p.head + b * q.head, a * p.re + b * q.re, a * p.im + b * q.im};
}
INLINE Cone mirrored(Cone c) { return (Cone){c.head, -c.re, -c.im}; }
INLINE double inner(Cone p, Cone q) { return p.head * q.head + p.re * q.re + p.im * q.im; }
INLINE double tail_size(Cone c) { return sqrt(c.re * c.re + c.im * c.im); }
INLINE double root(Cone c) { return sqrt((c.head - tail_size(c)) * (c.head + tail_size(c))); }

INLINE Cone boosted(const double *boosts, idx n, idx i, Cone c)
{
    Cone v = mirrored(get(boosts, n, i));
    v.head += 1;
    return mix(boosts[3 * n + i] * inner(v, c) / v.head, v, -boosts[3 * n + i], mirrored(c));
}

DISPATCHED(double, cone_rows, (Cones c, double *restrict turned), (c, turned))
{
    idx n = c.n;
    double extra = 0, *phases = turned, *factors = turned + 2 * n * c.k; /* rows written last */
    for (idx i = 0; i < n; i++) {
        Cone s = get(c.pair, n, i), zeta = get(c.pair + 3 * n, n, i);
        double a = root(s), b = root(zeta), norm = sqrt(2 + 2 * inner(s, zeta) / (a * b));
        Cone w = mix(1 / (a * norm), s, 1 / (b * norm), mirrored(zeta));
        double size = tail_size(w), radial = 1 + 2 * size * size;
        put(c.boosts, n, i, w), c.boosts[3 * n + i] = sqrt(b / a);
        if (c.k) phases[2 * i] = size ? w.re / size : 1, phases[2 * i + 1] = size ? w.im / size : 0;
        factors[2 * i] = sqrt(radial * b / a), factors[2 * i + 1] = sqrt(b / a);
        if (i < c.m) extra += b / a / radial;
    }
    for (idx j = c.k; j--;)
        for (idx i = 0; i < 2 * n; i += 2) {
            double re = c.columns[2 * n * j + i], im = c.columns[2 * n * j + i + 1];
            double cosine = phases[i], sine = phases[i + 1];
            turned[2 * n * j + i] = (re * cosine + im * sine) * factors[i];
            turned[2 * n * j + i + 1] = (im * cosine - re * sine) * factors[i + 1];
        }
    for (idx i = 0; i < n; i++) {
        double size = tail_size(get(c.boosts, n, i));
        factors[2 * i] *= -2 * c.boosts[i] * size / (1 + 2 * size * size), factors[2 * i + 1] = 0;
    }
    return extra;
}

/* du, and how it moves the slacks, for the scaled `ends`. Column j of the factor is at U + j·size. */
INLINE void cone_solve(Cones c, const double *U, const double *ends, double *restrict du,
                       double *restrict parts)
{
    idx n = c.n, size = c.k + 1;
    du[c.k] = -1;
    for (idx i = 0; i < n; i++) {
        Cone zeta = boosted(c.boosts, n, i, get(ends, n, i));
        parts[2 * i] = i < c.m ? zeta.re : zeta.head, parts[2 * i + 1] = zeta.im;
        du[c.k] += i < c.m ? zeta.head : 0;
    }
    row_products(c.columns, 2 * n, c.k, 2 * n, parts, du);
    for (idx j = 0; j < size; j++) {
        du[j] /= U[j * size + j];
        for (idx l = j + 1; l < size; l++) du[l] -= U[j * size + l] * du[j];
    }
    for (idx j = size; j--;) {
        for (idx l = j + 1; l < size; l++) du[j] -= U[j * size + l] * du[l];
        du[j] /= U[j * size + j];
    }
    memset(parts, 0, 2 * n * sizeof *parts);
    for (idx j = 0; j < c.k; j++)
        for (idx i = 0; i < 2 * n; i++) parts[i] += du[j] * c.columns[2 * n * j + i];
}

/* `work` has 18 n + k + 1 numbers. */
DISPATCHED(double, cone_step,
           (Cones c, const double *U, const double *shortfall, double *du, idx passes, double share,
            double *work),
           (c, U, shortfall, du, passes, share, work))
{
    idx n = c.n;
    double *centre = work, *aim = work + 4 * n, *ends = aim + 3 * n, *moved = ends + 3 * n;
    double *lams = moved + 3 * n, *parts = lams + 3 * n, *more = parts + 2 * n, pace = 0, mean = 0;
    for (idx i = 0; i < n; i++) {
        Cone s = get(c.pair, n, i), zeta = get(c.pair + 3 * n, n, i), lam = boosted(c.boosts, n, i, s);
        double inverse = 1 / sqrt(root(s) * root(zeta));
        put(lams, n, i, lam), put(centre, n, i, mix(inverse, lam, 0, lam)), centre[3 * n + i] = inverse;
        put(aim, n, i, (Cone){0}), mean += inner(s, zeta) / n;
    }
    for (int corrects = 0; corrects < 2; corrects++) {
        double target = pow(1 - 1 / MAX(1, pace), 3) * mean;
        for (idx i = 0; corrects && i < n; i++) {
            Cone lam = get(lams, n, i), end = get(ends, n, i), dzeta = mix(1, end, -1, lam);
            Cone wanted = mix(end.head, dzeta, dzeta.head, end);
            wanted.head = target + inner(end, dzeta);
            double head = inner(mirrored(lam), wanted) * centre[3 * n + i] * centre[3 * n + i];
            put(aim, n, i, mix(1 / lam.head, wanted, -head / lam.head, lam)), aim[i] = head;
        }
        memset(du, 0, (c.k + 1) * sizeof *du);
        for (idx i = 0; i < n; i++) {
            Cone start = {shortfall[i]};
            put(moved, n, i, start);
            put(ends, n, i, mix(1, get(aim, n, i), -1, boosted(c.boosts, n, i, start)));
        }
        for (idx pass = 0; pass < (corrects ? passes : 1); pass++) {
            cone_solve(c, U, ends, more, parts);
            for (idx j = 0; j <= c.k; j++) du[j] += more[j];
            for (idx i = 0; i < n; i++) {
                Cone further = {more[c.k], parts[2 * i], parts[2 * i + 1]};
                if (i >= c.m) further = (Cone){further.re};
                put(moved, n, i, mix(1, get(moved, n, i), 1, further));
                put(ends, n, i, mix(1, get(ends, n, i), -1, boosted(c.boosts, n, i, further)));
            }
        }
        pace = 0;
        for (idx i = 0; i < n; i++) {
            Cone end = get(ends, n, i), ds = boosted(centre, n, i, mix(1, get(aim, n, i), -1, end));
            Cone dzeta = boosted(centre, n, i, mix(1, end, -1, get(lams, n, i)));
            pace = MAX(pace, MAX(tail_size(ds) - ds.head, tail_size(dzeta) - dzeta.head));
        }
    }
    double length = share / MAX(share, pace);
    int inside = 1;
    for (idx i = 0; i < n; i++) {
        Cone dzeta = boosted(c.boosts, n, i, mix(1, get(ends, n, i), -1, get(lams, n, i)));
        Cone s = mix(1, get(c.pair, n, i), length, get(moved, n, i));
        Cone zeta = mix(1, get(c.pair + 3 * n, n, i), length, dzeta);
        put(c.pair, n, i, s), put(c.pair + 3 * n, n, i, zeta);
        inside &= s.head > tail_size(s) && zeta.head > tail_size(zeta);
    }
    return inside ? length : 0;
}
