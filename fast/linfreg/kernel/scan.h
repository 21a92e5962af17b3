/* Passes over a strided matrix: column sizes, residuals, and the worst rows. */

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

enum { CHUNK = 256 }; /* rows whose residuals are held at once, in the first-level cache */

typedef ptrdiff_t idx;
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

/* Steps count doubles, not bytes. A vector is a table of one column; `at` is NULL for none. */
typedef struct {
    const double *at;
    idx rows, cols, row_step, col_step;
} Table;

/* out = A x, for rows that are contiguous. Four rows at a time share each load of x. */
INLINE void row_products(const double *A, idx step, idx m, idx k, const double *x, double *out)
{
    idx i = 0;
    if (k >= 4) {
        /* The last load overlaps the one before it, with x zeroed where it does. */
        idx last = k - 4, done = (k - 1) & ~(idx)3;
        quad tail = *(const quad *)(x + last);
        for (idx j = 0; j < 4; j++)
            if (last + j < done) tail[j] = 0;
        for (; i + 4 <= m; i += 4) {
            const double *a = A + i * step, *b = a + step, *c = b + step, *d = c + step;
            quad p = *(const quad *)(a + last) * tail, q = *(const quad *)(b + last) * tail;
            quad r = *(const quad *)(c + last) * tail, s = *(const quad *)(d + last) * tail;
            for (idx j = 0; j < done; j += 4) {
                quad v = *(const quad *)(x + j);
                p += *(const quad *)(a + j) * v;
                q += *(const quad *)(b + j) * v;
                r += *(const quad *)(c + j) * v;
                s += *(const quad *)(d + j) * v;
            }
            quad pq = (quad){p[0], q[0], p[2], q[2]} + (quad){p[1], q[1], p[3], q[3]};
            quad rs = (quad){r[0], s[0], r[2], s[2]} + (quad){r[1], s[1], r[3], s[3]};
            *(quad *)(out + i) =
                (quad){pq[0], pq[1], rs[0], rs[1]} + (quad){pq[2], pq[3], rs[2], rs[3]};
        }
    }
    for (; i < m; i++) {
        double sum = 0;
        for (idx j = 0; j < k; j++) sum += A[i * step + j] * x[j];
        out[i] = sum;
    }
}

INLINE void add_multiple(double *restrict to, double factor, const double *restrict v, idx step,
                         idx count)
{
    if (step == 1)
        for (idx i = 0; i < count; i++) to[i] += factor * v[i];
    else
        for (idx i = 0; i < count; i++) to[i] += factor * v[i * step];
}

/* The bits of |v|. As integers they order like the numbers, and NaN is above infinity. */
INLINE int64_t magnitude_bits(double v)
{
    int64_t bits;
    memcpy(&bits, &v, sizeof bits);
    return bits & INT64_MAX;
}

INLINE double largest_magnitude(const double *v, idx step, idx count)
{
    int64_t top = 0;
    if (step == 1)
        for (idx i = 0; i < count; i++) top = MAX(top, magnitude_bits(v[i]));
    else
        for (idx i = 0; i < count; i++) top = MAX(top, magnitude_bits(v[i * step]));
    double value;
    memcpy(&value, &top, sizeof value);
    return value;
}

/* Raise `sizes` to the largest weighted magnitudes in these rows: not finite if an entry is not. */
INLINE void raise_sizes(Table C, Table w, idx start, idx count, double *sizes)
{
    typedef int64_t __attribute__((may_alias)) bits;
    enum { FOLD = 8, WIDEST_FOLDED = 128 };
    bits *restrict top = (bits *)sizes;
    idx i = 0, k = C.cols, step = C.row_step;
    const double *chunk = C.at + start * step;
    for (; w.at && i < count; i++) {
        double weight = w.at[(start + i) * w.row_step];
        const double *row = chunk + i * step;
        if (C.col_step == 1)
            for (idx j = 0; j < k; j++) top[j] = MAX(top[j], magnitude_bits(weight * row[j]));
        else
            for (idx j = 0; j < k; j++)
                top[j] = MAX(top[j], magnitude_bits(weight * row[j * C.col_step]));
    }
    if (!w.at && C.col_step == 1 && step == k && k <= WIDEST_FOLDED && count >= 4 * FOLD) {
        /* Eight short rows as one long one fill whole vector registers. */
        int64_t folded[FOLD * WIDEST_FOLDED];
        memset(folded, 0, FOLD * k * sizeof *folded);
        for (; i + 2 * FOLD <= count; i += 2 * FOLD)
            for (idx j = 0; j < FOLD * k; j++) {
                const double *v = chunk + i * k + j;
                folded[j] = MAX(folded[j], MAX(magnitude_bits(v[0]), magnitude_bits(v[FOLD * k])));
            }
        for (idx row = 0; row < FOLD; row++)
            for (idx j = 0; j < k; j++) top[j] = MAX(top[j], folded[row * k + j]);
    }
    for (; C.col_step == 1 && i < count; i++)
        for (idx j = 0; j < k; j++) top[j] = MAX(top[j], magnitude_bits(chunk[i * step + j]));
    for (idx j = 0; i < count && j < k; j++)
        top[j] = MAX(top[j], magnitude_bits(largest_magnitude(chunk + j * C.col_step, step, count)));
}

DISPATCHED(void, column_sizes, (Table C, Table w, double *sizes), (C, w, sizes))
{
    memset(sizes, 0, C.cols * sizeof *sizes);
    for (idx start = 0; start < C.rows; start += CHUNK)
        raise_sizes(C, w, start, MIN(CHUNK, C.rows - start), sizes);
}

/* The first place of this magnitude in v, or the last place of all. */
INLINE idx find(const double *v, idx count, double size)
{
    idx i = 0;
    for (; i + 8 < count; i += 8) {
        int hit = 0;
        for (idx j = 0; j < 8; j++) hit |= fabs(v[i + j]) == size;
        if (hit) break;
    }
    while (i + 1 < count && fabs(v[i]) != size) i++;
    return i;
}

/* Without a branch, so that it takes no longer when most rows are worse. */
INLINE void keep_worse(const double *restrict r, idx first_row, idx count, double *restrict worst,
                       int64_t *restrict picked)
{
    for (idx i = 0; i < count; i++) {
        int64_t worse = -(int64_t)(fabs(r[i]) > worst[i]);
        picked[i] = (picked[i] & ~worse) | ((first_row + i) & worse);
        worst[i] = MAX(fabs(r[i]), worst[i]);
    }
}

/* What a scan keeps: the worst row in each of `groups` runs of rows, then in each class of row
 * numbers modulo `groups`. Runs find every peak of a smooth error, and classes find many rows when
 * the data are sorted by it. `rows` is -1 where none is above the level. */
typedef struct {
    idx groups;
    int64_t *rows;
    double *sizes;
} Worst;

/* Returns max w|Cx - d| over the rows from `first` to `last`, reading each once. `sizes`, unless
 * NULL, is raised on the same pass. */
DISPATCHED(double, scan,
           (Table C, Table d, Table w, const double *x, idx first, idx last, double level,
            Worst worst, double *sizes),
           (C, d, w, x, first, last, level, worst, sizes))
{
    double r[CHUNK], error = 0;
    idx groups = worst.groups, run_length = (C.rows + groups - 1) / groups;
    for (idx g = 0; g < 2 * groups; g++) worst.rows[g] = -1, worst.sizes[g] = level;
    for (idx start = first; start < last; start += CHUNK) {
        idx count = MIN(CHUNK, last - start);
        const double *chunk = C.at + start * C.row_step;
        if (C.col_step == 1) {
            row_products(chunk, C.row_step, count, C.cols, x, r);
        } else {
            memset(r, 0, count * sizeof *r);
            for (idx j = 0; j < C.cols; j++)
                add_multiple(r, x[j], chunk + j * C.col_step, C.row_step, count);
        }
        if (sizes) raise_sizes(C, w, start, count, sizes);
        if (d.at) add_multiple(r, -1, d.at + start * d.row_step, d.row_step, count);
        for (idx i = 0; w.at && i < count; i++) r[i] *= w.at[(start + i) * w.row_step];
        double top = largest_magnitude(r, 1, count);
        error = isnan(top) ? INFINITY : MAX(error, top);
        if (top <= level) continue;

        for (idx i = 0, length; i < count; i += length) {
            idx g = (start + i) % groups;
            length = MIN(count - i, groups - g);
            keep_worse(r + i, start + i, length, worst.sizes + groups + g, worst.rows + groups + g);
        }
        for (idx i = 0, run = start / run_length, length; i < count; i += length, run++) {
            length = MIN(count - i, (run + 1) * run_length - start - i);
            double size = largest_magnitude(r + i, 1, length);
            if (size > worst.sizes[run])
                worst.sizes[run] = size, worst.rows[run] = start + i + find(r + i, length, size);
        }
    }
    return error;
}
