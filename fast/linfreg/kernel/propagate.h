/* Bound propagation, which engine/conflicts.py explains. Nothing here is trusted. */

typedef struct {
    double *ends;   /* the lower bounds, and then the upper ones */
    int64_t *trail; /* for each tightening: the side of a row, and the entry whose bound it moved */
    idx length, capacity;
    double margin; /* as a share of a row's terms: a smaller conflict or gain does not count */
} Propagation;

/* Side 2i is row i as it is. Side 2i + 1 is its negative, which holds too if it is an equality. */
#define SIGN_OF(side) ((side) % 2 ? -1.0 : 1.0)
#define EACH_ENTRY(side)                                                                           \
    for (idx e = index_at(G.indptr, (side) / 2, G.is_wide);                                        \
         e < index_at(G.indptr, (side) / 2 + 1, G.is_wide); e++)

/* The bound at which this entry's term is least. */
INLINE idx end_of_least(Csr G, idx side, idx e)
{
    return index_at(G.indices, e, G.is_wide) + (SIGN_OF(side) * G.data[e] < 0 ? G.cols : 0);
}

INLINE idx other_end(Csr G, idx end) { return end < G.cols ? end + G.cols : end - G.cols; }

/* Returns whether this side cannot hold within the bounds. If it can, it tightens them. */
static int tighten_or_conflict(Csr G, const double *h, idx side, Propagation *p)
{
    double room = SIGN_OF(side) * h[side / 2], size = fabs(room);
    idx unbounded = 0;
    EACH_ENTRY(side) {
        double term = G.data[e] ? SIGN_OF(side) * G.data[e] * p->ends[end_of_least(G, side, e)] : 0;
        if (isfinite(term)) room -= term, size += fabs(term);
        else if (++unbounded > 1) return 0;
    }
    if (!unbounded && room < 0) return room < -p->margin * size;
    EACH_ENTRY(side) {
        idx least = end_of_least(G, side, e), most = other_end(G, least);
        double a = SIGN_OF(side) * G.data[e], from = p->ends[least];
        if (!a || (unbounded && isfinite(from)) || p->length == p->capacity) continue;
        double implied = (unbounded ? 0 : from) + room / a;
        if (isfinite(implied) && a * (p->ends[most] - implied) > p->margin * size) {
            p->ends[most] = implied;
            p->trail[2 * p->length] = side, p->trail[2 * p->length++ + 1] = e;
        }
    }
    return 0;
}

/* Adds so much of a side to y. Each of its terms but the `skipped` one then rests on a bound. */
static void add_side(Csr G, idx side, double amount, idx skipped, double *y)
{
    y[side / 2] += SIGN_OF(side) * amount;
    EACH_ENTRY(side)
        if (e != skipped) y[G.rows + end_of_least(G, side, e)] += amount * fabs(G.data[e]);
}

/* On a conflict, adds its multipliers to y: those of the rows, the lower bounds and the upper ones.
 * Returns 0 if G has an index out of range. */
static int propagate(Csr G, const double *h, idx equalities, idx sweeps, Propagation p, double *y)
{
    EACH_ROW(G, , , ) /* checks every index */
    for (idx sweep = 0, before = -1; sweep < sweeps && p.length > before; sweep++) {
        before = p.length;
        for (idx i = 0; i < 2 * G.rows; i++) {
            idx side = sweep % 2 ? 2 * G.rows - 1 - i : i;
            if ((side % 2 && side / 2 >= equalities) || !tighten_or_conflict(G, h, side, &p)) continue;
            add_side(G, side, 1, -1, y);
            while (p.length--) { /* replace each implied bound by the side that implied it */
                idx cause = p.trail[2 * p.length], e = p.trail[2 * p.length + 1];
                double *on_bound = y + G.rows + other_end(G, end_of_least(G, cause, e));
                if (*on_bound) add_side(G, cause, *on_bound / fabs(G.data[e]), e, y);
                *on_bound = 0;
            }
            return 1;
        }
    }
    return 1;
}
