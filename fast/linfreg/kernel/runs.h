/* Products with a sparse matrix whose rows are packed in runs. engine/sparse/runs.py explains those.
 * Each call checks the layout with `checked_pairs` first. */

enum { LONGEST_BLOCK = 32 };

typedef struct {
    const double *data;
    const int64_t *order;            /* the row at each place */
    const int64_t *counts, *lengths; /* of each run: its rows, and its columns */
    const int64_t *columns;          /* those of each run in turn */
    idx entries, rows, runs, listed;
} Runs;

DISPATCHED(int, all_below, (const int64_t *v, idx count, idx limit), (v, count, limit))
{
    int64_t signs = 0;
    for (idx i = 0; i < count; i++) signs |= v[i] | (int64_t)((uint64_t)limit - 1 - (uint64_t)v[i]);
    return signs >= 0;
}

/* The number of pairs of columns in all runs, or −1 if the arrays do not fit one another. */
DISPATCHED(idx, checked_pairs, (const Runs *r), (r))
{
    const idx most = INT32_MAX;
    uint64_t rows = 0, listed = 0, entries = 0, pairs = 0;
    if (r->rows > most || r->listed > most) return -1; /* so that no sum below can wrap round */
    if (!all_below(r->counts, r->runs, most) || !all_below(r->lengths, r->runs, most)) return -1;
    for (idx i = 0; i < r->runs; i++) {
        uint64_t count = (uint32_t)r->counts[i], length = (uint32_t)r->lengths[i];
        rows += count, listed += length, entries += count * length, pairs += length * (length + 1) / 2;
    }
    int fits = (idx)rows == r->rows && (idx)listed == r->listed && (idx)entries == r->entries;
    return fits && all_below(r->order, r->rows, r->rows) ? (idx)pairs : -1;
}

/* j·stride + l, for each pair of columns j ≤ l in each run. Pattern._pairs says why. */
static void run_pairs(const Runs *r, idx stride, int64_t *out)
{
    const int64_t *columns = r->columns;
    for (idx run = 0; run < r->runs; columns += r->lengths[run++])
        for (idx a = 0; a < r->lengths[run]; a++)
            for (idx b = 0; b <= a; b++) *out++ = columns[b] * stride + columns[a];
}

/* Calls BLOCK(length) for each run. The usual lengths are constants, so that their loops unroll. */
#define EACH_RUN(BLOCK)                                                                            \
    const double *data = r->data;                                                                  \
    const int64_t *order = r->order, *columns = r->columns;                                        \
    for (idx run = 0; run < r->runs; run++) {                                                      \
        idx count = r->counts[run], length = r->lengths[run];                                      \
        if (length == 1) BLOCK(1);                                                                 \
        else if (length == 2) BLOCK(2);                                                            \
        else if (length == 4) BLOCK(4);                                                            \
        else if (length == 16) BLOCK(16);                                                          \
        else BLOCK(length);                                                                        \
        data += count * length, order += count, columns += length;                                 \
    }

INLINE void block_times(const double *data, const int64_t *order, const int64_t *columns, idx count,
                        const idx length, const double *x, double *out)
{
    if (length % 4 || length > LONGEST_BLOCK || !length) {
        for (idx i = 0; i < count; i++, data += length) {
            double sum = 0;
            for (idx a = 0; a < length; a++) sum += data[a] * x[columns[a]];
            out[order[i]] = sum;
        }
        return;
    }
    double gathered[LONGEST_BLOCK];
    const quad *part = (const quad *)gathered;
    for (idx a = 0; a < length; a++) gathered[a] = x[columns[a]];
    for (idx i = 0; i < count; i++, data += length) {
        quad sum = *(const quad *)data * part[0];
        for (idx a = 4; a < length; a += 4) sum += *(const quad *)(data + a) * part[a / 4];
        out[order[i]] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
    }
}

DISPATCHED(void, runs_times, (const Runs *r, const double *x, double *out), (r, x, out))
{
#define BLOCK(known) block_times(data, order, columns, count, known, x, out)
    EACH_RUN(BLOCK)
#undef BLOCK
}

INLINE void block_transposed(const double *data, const int64_t *order, const int64_t *columns,
                             idx count, const idx length, const double *q, double *out)
{
    if (length % 4 || length > LONGEST_BLOCK) {
        for (idx a = 0; a < length; a++) {
            double sum = 0;
            for (idx i = 0; i < count; i++) sum += data[i * length + a] * q[order[i]];
            out[columns[a]] += sum;
        }
        return;
    }
    quad sums[LONGEST_BLOCK / 4];
    for (idx a = 0; a < length; a += 4) sums[a / 4] = (quad){0};
    for (idx i = 0; i < count; i++, data += length)
        for (idx a = 0; a < length; a += 4) sums[a / 4] += *(const quad *)(data + a) * q[order[i]];
    for (idx a = 0; a < length; a++) out[columns[a]] += sums[a / 4][a % 4];
}

DISPATCHED(void, runs_transposed, (const Runs *r, const double *q, double *out), (r, q, out))
{
#define BLOCK(known) block_transposed(data, order, columns, count, known, q, out)
    EACH_RUN(BLOCK)
#undef BLOCK
}

/* Adds the lower triangle of a run's BᵀWB to its slots, in tiles of 4 × 4 that stay in registers. */
INLINE void block_gram(const double *data, const int64_t *order, idx count, const idx length,
                       const double *weights, const int64_t *slots, double *values)
{
    idx tiled = count > 1 ? length / 4 * 4 : 0;
    for (idx a = 0; a < tiled; a += 4)
        for (idx b = 0; b <= a; b += 4) {
            quad tile[4] = {{0}};
            for (idx i = 0; i < count; i++) {
                const double *row = data + i * length;
                quad weighted = *(const quad *)(row + b) * weights[order[i]];
                for (idx e = 0; e < 4; e++) tile[e] += row[a + e] * weighted;
            }
            for (idx e = 0; e < 4; e++)
                for (idx f = 0; f < (a == b ? e + 1 : 4); f++)
                    values[slots[(a + e) * (a + e + 1) / 2 + b + f]] += tile[e][f];
        }
    for (idx a = tiled; a < length; a++)
        for (idx b = 0; b <= a; b++) {
            double sum = 0;
            for (idx i = 0; i < count; i++)
                sum += weights[order[i]] * data[i * length + a] * data[i * length + b];
            values[slots[a * (a + 1) / 2 + b]] += sum;
        }
}

DISPATCHED(void, runs_gram,
           (const Runs *r, const double *weights, const int64_t *slots, double *values),
           (r, weights, slots, values))
{
#define BLOCK(known) \
    block_gram(data, order, count, known, weights, slots, values), slots += length * (length + 1) / 2
    EACH_RUN(BLOCK)
#undef BLOCK
}
