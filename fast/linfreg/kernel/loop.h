/* The engine's loop for a dense problem of few columns, with weights, bounds and constraints.
 * It hands back a well conditioned vertex with its error and the bound that checker.h proves, or
 * else its best x, from which engine/loop.py goes on. */

static const double SAMPLE_HEADROOM = 4; /* for entries larger than the sample has */
static const double OUTLYING = 1.5;      /* times the largest target of the sample */
enum { MAX_PASSES = 60, MAX_CORRECTIONS = 4, INTERRUPTED = -1 };

typedef struct { /* linfreg/tolerances.py gives these, with their reasons */
    double vertex_rtol, smallest_pivot, largest_inverse, smallest_multiplier, steps_per_column;
    double proof_share, error_digits;
} Tolerances;

typedef struct {
    Table C, d, w;
    Table bounds; /* a pair for each column, with NaN for none */
    Constraints constraints;
    Table start; /* int64 numbers of rows that are likely to decide the fit. C need not have them. */
    double rtol;
    Tolerances tolerances;
    /* Each may be NULL. They return 0 to go on, 1 to hand back, or INTERRUPTED. */
    int (*pause)(void *context, idx steps, double error, double bound);
    int (*scan)(void *context, const double *x, double level, Worst worst, double *sizes,
                double *error);
    void *context;
} Job;

typedef struct {
    Exchange e;
    idx groups, keep;     /* groups is 0 when the working set holds every row */
    double *A, *b;        /* the working set, weighted and scaled: data rows, then all constraints */
    double *units;        /* what each constraint was multiplied by */
    int64_t *row, *moved; /* its row numbers in C, and where pruning put each row */
    Worst worst;
    double *sizes, *scales, *lower, *upper, *x;
    double *work; /* for the proof */
    Weights weights;
} Loop;

typedef struct {
    double *x, *multipliers; /* those of bounds last, and negative on a lower bound */
    double *correction, *reach;
    int64_t *rows;           /* those of C, then the constraints, then a bound for each column */
    double error, bound;
    idx steps, passes;
} Answer;

/* Returns the one block of memory to free, or NULL. */
static void *loop_allocate(Loop *s, idx n, idx k, idx started, idx constraints)
{
    idx size = k + 1, padded = rounded_up(size, SLOT_BLOCK);
    s->groups = MAX(2 * size, MIN(n / (16 * size), MAX(24 * size, 2 * (idx)sqrt(n))));
    s->keep = 3 * size;
    idx capacity = s->keep + 2 * s->groups;
    if (n <= MAX(2 * capacity, 4096 / size)) capacity = n, s->groups = 0;
    /* An odd number of blocks spares the cache. */
    capacity = rounded_up(capacity + started + constraints, ROW_BLOCK) | ROW_BLOCK;
    idx numbers = capacity * (k + 4) + padded * (size + 17) + 4 * s->groups + constraints + 4;
    double *block = calloc(numbers + 8, sizeof *block);
    if (!block) return NULL;
    double *next = block + (-(uintptr_t)block & 63) / 8;
#define TAKE(count) (void *)((next += (count)) - (count))
    s->e.A = s->A = TAKE(capacity * k), s->e.b = s->b = TAKE(capacity);
    s->e.residual = TAKE(capacity), s->row = TAKE(capacity), s->moved = TAKE(capacity);
    s->e.H = TAKE(size * padded), s->e.scratch = TAKE(3 * padded), s->e.z = TAKE(padded);
    s->e.slot_row = TAKE(padded), s->e.slot_sign = TAKE(padded), s->x = TAKE(padded);
    s->sizes = TAKE(padded), s->scales = TAKE(padded);
    s->lower = TAKE(padded), s->upper = TAKE(padded), s->work = TAKE(6 * padded);
    s->worst.groups = MAX(s->groups, 1);
    s->worst.rows = TAKE(2 * s->worst.groups), s->worst.sizes = TAKE(2 * s->worst.groups);
    s->units = TAKE(constraints);
#undef TAKE
    s->e.k = k, s->e.capacity = capacity, s->e.padded = padded;
    return block;
}

/* The power of two that brings this size into [1/2, 1). */
INLINE double scale_below_one(double size)
{
    int64_t bits = (int64_t)((uint64_t)(2045 - (magnitude_bits(size) >> 52)) << 52);
    double scale;
    memcpy(&scale, &bits, sizeof scale);
    return scale;
}

INLINE void add_row(Loop *s, const Job *job, idx row)
{
    idx k = s->e.k, m = s->e.m++, step = job->C.col_step, capacity = s->e.capacity;
    const double *from = job->C.at + row * job->C.row_step, weight = weight_of(job->w, row);
    for (idx j = 0; j < k; j++) s->A[j * capacity + m] = weight * from[j * step] * s->scales[j];
    s->b[m] = weight * job->d.at[row * job->d.row_step] * s->scales[k];
    s->row[m] = row;
    s->e.data_end = s->e.equality_end = s->e.m;
}

/* The same for every row, a column at a time: with few columns, that is several times faster. */
INLINE void add_all_rows(Loop *s, const Job *job)
{
    idx k = s->e.k, m = s->e.m, n = job->C.rows;
    for (idx j = 0; j <= k; j++) {
        const double *from = j < k ? job->C.at + j * job->C.col_step : job->d.at;
        idx step = j < k ? job->C.row_step : job->d.row_step;
        double *restrict to = (j < k ? s->A + j * s->e.capacity : s->b) + m, scale = s->scales[j];
        for (idx i = 0; i < n; i++) to[i] = weight_of(job->w, i) * from[i * step] * scale;
    }
    for (idx i = 0; i < n; i++) s->row[m + i] = i;
    s->e.data_end = s->e.equality_end = s->e.m = m + n;
}

/* Puts the constraints after the data rows. Returns 0 if one cannot be scaled. */
INLINE int append_constraints(Loop *s, const Job *job)
{
    Exchange *e = &s->e;
    Constraints c = job->constraints;
    idx k = e->k, end = e->data_end;
    for (idx j = 0; j <= k; j++)
        if (e->slot_row[j] >= e->capacity) e->slot_row[j] += end - e->capacity;
    e->equality_end = end + c.equalities, e->m = end + c.G.rows;
    for (idx i = 0; i < c.G.rows; i++) {
        double *row = e->scratch;
        for (idx j = 0; j < k; j++) row[j] = constraint_row(c, i)[j] * s->scales[j];
        double size = largest_magnitude(row, 1, k), unit = s->units[i] = scale_below_one(size);
        for (idx j = 0; j < k; j++) s->A[j * e->capacity + end + i] = row[j] * unit;
        s->b[end + i] = c.h[i] * unit * s->scales[k];
        if (!in_safe_range(&size, 1) || !(fabs(s->b[end + i]) < SAFE_RANGE)) return 0;
    }
    return 1;
}

/* So that data rows can come and go. Until they are back, their slots count on from `capacity`. */
INLINE void detach_constraints(Exchange *e)
{
    for (idx j = 0; j <= e->k; j++)
        if (e->slot_row[j] >= e->data_end) e->slot_row[j] += e->capacity - e->data_end;
    e->m = e->equality_end = e->data_end;
}

INLINE void add_worst(Loop *s, const Job *job, idx groups)
{
    const int64_t *rows = s->worst.rows;
    idx run_length = (job->C.rows + groups - 1) / groups;
    for (idx g = 0; g < 2 * groups; g++)
        if (rows[g] >= 0 && (g < groups || rows[rows[g] / run_length] != rows[g]))
            add_row(s, job, rows[g]);
}

/* Keep the basis and the rows nearest to binding. */
INLINE void prune(Loop *s)
{
    Exchange *e = &s->e;
    idx k = e->k, kept = 0, spare = s->keep - k - 1;
    double slack = e->z[k] / 2;
    for (int tries = 0; tries < 40; tries++, slack *= 0.7) {
        idx near = 0;
        for (idx i = 0; i < e->m; i++) near += fabs(e->residual[i]) > e->z[k] - slack;
        if (near <= s->keep) break;
    }
    memset(s->moved, 0, e->m * sizeof *s->moved);
    for (idx j = 0; j <= k; j++)
        if (e->slot_row[j] >= 0 && e->slot_row[j] < e->m) s->moved[e->slot_row[j]] = 1;
    for (idx i = 0; i < e->m; i++) {
        if (!s->moved[i] && !(fabs(e->residual[i]) > e->z[k] - slack && spare-- > 0)) continue;
        for (idx j = 0; j < k; j++) s->A[j * e->capacity + kept] = s->A[j * e->capacity + i];
        s->b[kept] = s->b[i], s->row[kept] = s->row[i], s->moved[i] = kept++;
    }
    for (idx j = 0; j <= k; j++)
        if (e->slot_row[j] >= 0 && e->slot_row[j] < e->m) e->slot_row[j] = s->moved[e->slot_row[j]];
    e->m = e->data_end = kept;
}

INLINE double mean_residual(const Exchange *e)
{
    double sum = 0;
    for (idx i = 0; i < e->data_end; i++) sum += fabs(e->residual[i]);
    return sum / e->data_end;
}

/* One step of iterative refinement of the vertex, against the drift of H. Then z meets its bounds. */
INLINE void refine_vertex(Exchange *e)
{
    idx k = e->k, size = k + 1;
    double *miss = e->scratch, *step = miss + e->padded;
    for (idx j = 0; j < size; j++) {
        idx i = e->slot_row[j], column = BOUND_SLOT - i;
        double sign = e->slot_sign[j];
        miss[j] = i >= 0           ? (i < e->data_end) * e->z[k] - sign * e->residual[i]
                  : i > BOUND_SLOT ? 0
                                   : sign * ((sign > 0 ? e->upper : e->lower)[column] - e->z[column]);
    }
    row_products(e->H, e->padded, size, size, miss, step);
    add_multiple(e->z, 1, step, 1, size);
    for (idx j = 0; e->lower && j < size; j++) {
        idx column = BOUND_SLOT - e->slot_row[j];
        if (column >= 0) e->z[column] = (e->slot_sign[j] > 0 ? e->upper : e->lower)[column];
    }
    for (idx j = 0; e->lower && j < k; j++) e->z[j] = MIN(MAX(e->z[j], e->lower[j]), e->upper[j]);
}

/* Whether the rank is beyond doubt, and the vertex the only optimum. */
INLINE int is_clear_cut(const Exchange *e, const Tolerances *tolerances)
{
    idx k = e->k;
    for (idx j = 0; j <= k; j++) {
        if (e->slot_row[j] < 0 && e->slot_row[j] > BOUND_SLOT) return 0;
        int is_equality = e->slot_row[j] >= e->data_end && e->slot_row[j] < e->equality_end;
        if (!is_equality && !(-e->H[k * e->padded + j] > tolerances->smallest_multiplier)) return 0;
    }
    return largest_magnitude(e->H, 1, (k + 1) * e->padded) < tolerances->largest_inverse;
}

/* One row from each stretch, at a varying place so that periodic data cannot alias. */
INLINE idx sample_row(idx i, idx count, idx n)
{
    idx from = i * n / count, length = (i + 1) * n / count - from;
    return from + (idx)((uint64_t)(uint32_t)(i * 2654435761u) * length >> 32);
}

/* Powers of two, which scale without rounding, that bring `headroom` times each size below 1. */
INLINE int choose_scales(Loop *s, double headroom)
{
    if (!in_safe_range(s->sizes, s->e.k + 1)) return 0;
    for (idx j = 0; j <= s->e.k; j++)
        s->scales[j] = scale_below_one(s->sizes[j] * (j < s->e.k ? headroom : 1));
    return 1;
}

INLINE int scales_suffice(const Loop *s)
{
    for (idx j = 0; j < s->e.k; j++)
        if (!(s->sizes[j] * s->scales[j] < 1)) return 0;
    return 1;
}

/* The columns' sizes in the sample, so that their true sizes can come with the first scan. */
INLINE int guess_scales(Loop *s, const Job *job)
{
    idx count = s->keep + s->groups;
    memset(s->sizes, 0, s->e.k * sizeof *s->sizes);
    for (idx i = 0; i < count; i++)
        raise_sizes(job->C, job->w, sample_row(i, count, job->C.rows), 1, s->sizes);
    return choose_scales(s, SAMPLE_HEADROOM);
}

/* Targets far beyond those of the sample will decide the fit. Finding them costs no pass over C. */
INLINE void add_outliers(Loop *s, const Job *job)
{
    const Table no_columns = {job->C.at, job->C.rows, 0, job->C.row_step, 0};
    Worst half = {s->groups / 2, s->worst.rows, s->worst.sizes};
    double level = OUTLYING * largest_magnitude(s->b, 1, s->e.m) / s->scales[s->e.k];
    if (s->sizes[s->e.k] <= level) return;
    scan(no_columns, job->d, job->w, s->x, 0, job->C.rows, level, half, NULL);
    add_worst(s, job, half.groups);
}

/* Returns 0 for bounds that cross, or that cannot be scaled without rounding. */
INLINE int scale_bounds(Loop *s, Table bounds)
{
    s->e.lower = bounds.at ? s->lower : NULL, s->e.upper = s->upper;
    for (idx j = 0; bounds.at && j < s->e.k; j++) {
        double low = bounds.at[j * bounds.row_step];
        double high = bounds.at[j * bounds.row_step + bounds.col_step];
        double scale = s->scales[s->e.k] / s->scales[j];
        low = isnan(low) ? -INFINITY : low, high = isnan(high) ? INFINITY : high;
        s->lower[j] = low * scale, s->upper[j] = high * scale;
        if (!(low <= high && low < INFINITY && high > -INFINITY)) return 0;
        if (s->lower[j] / scale != low || s->upper[j] / scale != high) return 0;
    }
    return 1;
}

INLINE int start(Loop *s, const Job *job)
{
    Exchange *e = &s->e;
    idx k = e->k, n = job->C.rows, count = s->keep + s->groups;
    e->m = 0, e->rtol = MIN(job->rtol / 4, job->tolerances.vertex_rtol), e->atol = 4 * EPS;
    e->smallest_pivot = job->tolerances.smallest_pivot;
    memset(e->H, 0, (k + 1) * e->padded * sizeof *e->H);
    for (idx j = 0; j <= k; j++) {
        e->H[j * e->padded + j] = j < k ? 1 : -1;
        e->slot_row[j] = j < k ? FREE_SLOT : LEVEL_SLOT, e->slot_sign[j] = 1, e->z[j] = 0;
    }
    if (!scale_bounds(s, job->bounds)) return 0;
    for (idx i = 0; i < job->start.rows; i++) {
        uint64_t row = ((const int64_t *)job->start.at)[i];
        if (row < (uint64_t)n) add_row(s, job, row);
    }
    if (e->m) { /* among the likely rows alone, steps are few and cheap */
        if (!append_constraints(s, job)) return 0;
        exchange(e, 4 * (k + 1));
        detach_constraints(e);
    }
    if (s->groups) {
        for (idx i = 0; i < count; i++) add_row(s, job, sample_row(i, count, n));
        add_outliers(s, job);
    } else add_all_rows(s, job);
    return append_constraints(s, job);
}

/* The basis's multipliers, in ascending order of their rows. `places` gets each slot's place among
 * them, and `units` what a multiplier of the slot is in the caller's units. */
INLINE idx write_multipliers(const Loop *s, const Job *job, Answer *answer, int64_t *places,
                             double *units)
{
    const Exchange *e = &s->e;
    idx k = e->k, on_rows = 0;
    int64_t *number = s->moved; /* there are more than k rows */
    for (idx j = 0; j <= k; j++) {
        idx i = e->slot_row[j];
        number[j] = i < 0              ? job->C.rows + job->constraints.G.rows + BOUND_SLOT - i
                    : i < e->data_end ? s->row[i]
                                      : job->C.rows + i - e->data_end;
    }
    for (idx j = 0; j <= k; j++) {
        idx i = e->slot_row[j], place = 0;
        for (idx other = 0; other <= k; other++)
            place += number[other] < number[j] || (number[other] == number[j] && other < j);
        double unit = i < 0              ? 1 / s->scales[BOUND_SLOT - i]
                      : i < e->data_end ? weight_of(job->w, number[j])
                                        : s->units[i - e->data_end];
        places[j] = place, units[j] = e->slot_sign[j] * unit, on_rows += i >= 0;
        answer->rows[place] = number[j], answer->correction[place] = 0;
        answer->multipliers[place] = -e->H[k * e->padded + j] * units[j];
    }
    return on_rows;
}

/* Writes the certificate, and returns the bound that it proves around x. The multipliers are
 * refined with H, the inverse of the basis. Only checker.h is trusted. */
INLINE double prove(Loop *s, const Job *job, double error, double level, Answer *answer)
{
    const Exchange *e = &s->e;
    idx k = e->k, padded = e->padded;
    double *g = s->work, *radius = g + padded, *v = radius + padded, *z = v + padded;
    double *units = z + padded, *y = answer->multipliers, bound = 0;
    int64_t *places = (int64_t *)(units + padded);
    idx count = write_multipliers(s, job, answer, places, units);
    Multipliers m = {job->C, job->d, job->w, job->bounds, count, answer->rows, y,
                     answer->correction, job->constraints};
    idx first_bound = job->C.rows + job->constraints.G.rows;
    certificate_reach(s->sizes, k, error, s->weights, answer->reach);
    if (job->constraints.G.rows) reach_past_constraints(job->constraints, s->x, answer->reach);
    balance(&m, g, radius, v);
    for (int round = 0; round < MAX_CORRECTIONS; round++) {
        for (idx j = 0; j < k; j++) v[j] = g[j] * s->scales[j];
        v[k] = 1; /* what the norm lacks */
        for (idx j = 0; j <= k; j++)
            v[k] -= answer->rows[places[j]] < job->C.rows ? y[places[j]] / units[j] : 0;
        for (idx i = count; i <= k; i++) v[answer->rows[i] - first_bound] = 0; /* on a bound */
        combine(e->H, padded, k + 1, v, NULL, padded, z);
        for (idx j = 0; j <= k; j++) {
            idx i = places[j];
            two_sum(y[i], answer->correction[i] - z[j] * units[j], y + i, answer->correction + i);
        }
        balance(&m, g, radius, v);
        bound = proved_bound(&m, g, radius, s->x, answer->reach);
        if (bound >= level * (1 - job->tolerances.proof_share * job->rtol)) break;
    }
    return bound - constraint_allowance(&m, s->x);
}

/* Fills `answer`, whose bound stays 0 unless the loop ran to its end. Returns 0 or INTERRUPTED. */
DISPATCHED(int, loop_run, (Loop *s, const Job *job, Answer *answer), (s, job, answer))
{
    Exchange *e = &s->e;
    idx k = e->k, n = job->C.rows, budget = (idx)job->tolerances.steps_per_column * (k + 1);
    answer->error = INFINITY, answer->bound = 0, answer->steps = answer->passes = e->steps = 0;
    s->weights = weight_range(job->w, n);
    if (!s->weights.ratio) return 0;
    s->sizes[k] = target_size(job->d, job->w);
    int guessed = s->groups && guess_scales(s, job), rounds = job->start.rows > 0, halt = 0;
    if (!guessed) column_sizes(job->C, job->w, s->sizes), answer->passes++;
    if ((!guessed && !choose_scales(s, 1)) || !start(s, job)) return 0;
    if (job->pause) halt = job->pause(job->context, 0, INFINITY, 0);

    while (!halt && answer->passes < MAX_PASSES) {
        idx outcome = exchange(e, MAX(budget - e->steps, 0));
        /* An equality stays in the basis, so no pivot can mend its drift. Refinement can. */
        for (int again = 0; again < MAX_CORRECTIONS && outcome >= e->data_end; again++)
            refine_vertex(e), outcome = exchange(e, MAX(budget - e->steps, 0));
        answer->steps = e->steps;
        if (outcome != SOLVED) return 0;
        refine_vertex(e);
        double unit = 1 / s->scales[k], error;
        for (idx j = 0; j < k; j++) s->x[j] = e->z[j] * s->scales[j] * unit + 0.0;
        /* Once the working set holds the worst rows, those nearly as bad come along too. They
         * are the ones that the next vertex would violate, and so this saves a pass or two. */
        double near = !s->groups ? INFINITY : rounds++ ? mean_residual(e) * unit : e->z[k] * unit;
        double *sizes = guessed ? s->sizes : NULL;
        if (job->scan) halt = job->scan(job->context, s->x, near, s->worst, sizes, &error);
        else error = scan(job->C, job->d, job->w, s->x, 0, n, near, s->worst, sizes);
        if (halt) break;
        answer->passes++, guessed = 0;

        double terms = largest_terms(s->sizes, s->x, k), roundoff = EPS * (2 + sqrt(k)) * terms;
        double rounding = scan_rounding(k, terms, s->weights), level = e->z[k] * unit;
        int sound = scales_suffice(s);
        int done = sound && (!s->groups || error <= level * (1 + 2 * e->rtol) + 32 * roundoff);
        int feasible = meets_constraints(job->constraints, s->x, s->sizes);
        if (feasible && (error < answer->error || done))
            answer->error = error, memcpy(answer->x, s->x, k * sizeof *s->x);
        double bound = 0;
        if (sound && feasible && (done || job->pause) && is_clear_cut(e, &job->tolerances)) {
            /* The bound also pays for the scan's rounding, so a gap from `error` is a true one. */
            bound = prove(s, job, error + rounding, level - roundoff, answer);
            bound = MAX(bound - roundoff - rounding, 0);
            if (rounding > job->tolerances.error_digits * error) bound = 0;
        }
        if (job->pause && (halt = job->pause(job->context, e->steps, answer->error, bound))) break;
        if (done) {
            answer->bound = bound;
            break;
        }
        if (sound) {
            detach_constraints(e), prune(s), add_worst(s, job, s->groups);
            append_constraints(s, job);
        } else if (rounds = 0, !choose_scales(s, 1) || !start(s, job)) break;
    }
    return MIN(halt, 0);
}
