/* A whole solve of a plain dense problem: row generation, exchange steps and the proof.
 * It answers only at a well conditioned vertex that k + 1 rows decide. For anything else it
 * declines, and the general solver in default/ takes the problem. */

static const double LARGEST_INVERSE = 1e7;       /* beyond it, rank needs a real decision */
static const double SMALLEST_MULTIPLIER = 1e-11; /* below it, the optimum may not be unique */
static const double LEAK_SAFETY = 64;            /* so that verify, on other pivots, agrees */
static const double SAFE_RANGE = 0x1p400;        /* products of two such sizes stay finite */
static const double SAMPLE_HEADROOM = 4;         /* for entries larger than the sample has */
static const double OUTLYING = 1.5;              /* times the largest target of the sample */
enum { MAX_PASSES = 60, STEPS_PER_COLUMN = 200 };

typedef struct {
    Exchange e;
    idx groups, keep;     /* groups is 0 when the working set holds every row */
    double *A, *b;        /* the working set, scaled */
    int64_t *row, *moved; /* its row numbers in C, and where pruning put each row */
    int64_t *picked;
    double *sizes, *scales, *worst, *y;
} Direct;

typedef struct {
    double *x, *multipliers;
    int64_t *rows;
    double error, bound;
    idx passes;
} Answer;

/* Returns the one block of memory to free, or NULL. */
static void *direct_allocate(Direct *s, idx n, idx k)
{
    idx size = k + 1;
    s->groups = MAX(2 * size, MIN(n / (16 * size), MAX(24 * size, 2 * (idx)sqrt(n))));
    s->keep = 3 * size;
    idx room = s->keep + 2 * s->groups;
    if (n <= MAX(2 * room, 4096 / size)) room = n, s->groups = 0;
    double *block = malloc(8 * (room * (k + 4) + 3 * s->groups + size * (size + 9))), *next = block;
    if (!block) return NULL;
#define TAKE(count) (void *)((next += (count)) - (count))
    s->e.A = s->A = TAKE(room * k), s->e.b = s->b = TAKE(room), s->e.residual = TAKE(room);
    s->row = TAKE(room), s->moved = TAKE(room);
    s->picked = TAKE(2 * s->groups), s->worst = TAKE(s->groups);
    s->e.H = TAKE(size * size), s->e.scratch = TAKE(3 * size), s->e.z = TAKE(size);
    s->e.slot_row = TAKE(size), s->e.slot_sign = TAKE(size);
    s->sizes = TAKE(size), s->scales = TAKE(size), s->y = TAKE(size);
#undef TAKE
    s->e.k = k;
    return block;
}

INLINE void add_row(Direct *s, Table C, Table d, idx row)
{
    idx k = C.cols, m = s->e.m++;
    for (idx j = 0; j < k; j++)
        s->A[m * k + j] = C.at[row * C.row_step + j * C.col_step] * s->scales[j];
    s->b[m] = d.at[row * d.row_step] * s->scales[k];
    s->row[m] = row;
    s->e.data_end = s->e.inequality_end = s->e.m;
}

/* Keep the basis and the rows nearest to binding. */
INLINE void prune(Direct *s)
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
        if (e->slot_row[j] >= 0) s->moved[e->slot_row[j]] = 1;
    for (idx i = 0; i < e->m; i++) {
        if (!s->moved[i] && !(fabs(e->residual[i]) > e->z[k] - slack && spare-- > 0)) continue;
        memmove(s->A + kept * k, s->A + i * k, k * sizeof *s->A);
        s->b[kept] = s->b[i], s->row[kept] = s->row[i], s->moved[i] = kept++;
    }
    for (idx j = 0; j <= k; j++)
        if (e->slot_row[j] >= 0) e->slot_row[j] = s->moved[e->slot_row[j]];
    e->m = kept;
}

INLINE double mean_residual(const Exchange *e)
{
    double sum = 0;
    for (idx i = 0; i < e->m; i++) sum += fabs(e->residual[i]);
    return sum / e->m;
}

/* One step of iterative refinement of the vertex, against the drift of H. */
INLINE void refine_vertex(Exchange *e)
{
    idx k = e->k;
    double t = e->z[k];
    for (idx j = 0; j <= k; j++)
        if (e->slot_row[j] >= 0)
            add_multiple(e->z, t - e->slot_sign[j] * e->residual[e->slot_row[j]],
                         e->H + j * (k + 1), 1, k + 1);
}

/* g = [A b]ᵀy over the basis. Entries and multipliers are at most 1 and Σ|y| is near 1, so their
 * heads, rounded to 24 bits, multiply and add up without rounding. */
INLINE void accurate_products(const Direct *s, double *g, double *tails)
{
    const double grid = 0x1.8p28;
    idx k = s->e.k;
    for (idx i = 0; i <= k; i++) g[i] = tails[i] = 0;
    for (idx j = 0; j <= k; j++) {
        idx row = s->e.slot_row[j];
        double y = s->y[j], y_head = (y + grid) - grid;
        for (idx i = 0; i <= k; i++) {
            double a = i < k ? s->A[row * k + i] : s->b[row], head = (a + grid) - grid;
            g[i] += head * y_head;
            tails[i] += head * (y - y_head) + (a - head) * y;
        }
    }
    for (idx i = 0; i <= k; i++) g[i] += tails[i];
}

/* The lower bound that the basis proves, in scaled units, or 0. See problem/certificate.py. */
INLINE double prove(Direct *s)
{
    Exchange *e = &s->e;
    idx k = e->k, size = k + 1;
    double *g = e->scratch, *v = g + size, *row = v + size;
    if (!(largest_magnitude(e->H, 1, size * size) < LARGEST_INVERSE)) return 0;
    for (idx j = 0; j < size; j++) {
        if (e->slot_row[j] < 0 || -e->H[j * size + k] < SMALLEST_MULTIPLIER) return 0;
        s->y[j] = -e->H[j * size + k] * e->slot_sign[j];
        /* The leak below is measured with H, so H must really be the inverse. */
        for (idx i = 0; i < k; i++) row[i] = e->slot_sign[j] * s->A[e->slot_row[j] * k + i];
        row[k] = -1;
        row_products(e->H, size, size, size, row, v);
        v[j] -= 1;
        if (!(largest_magnitude(v, 1, size) * size < 0.01)) return 0;
    }
    for (int pass = 0; pass < 2; pass++) {
        accurate_products(s, g, v);
        row_products(e->H, size, size, k, g, v);
        for (idx j = 0; pass == 0 && j < size; j++) s->y[j] -= e->slot_sign[j] * v[j];
    }
    double value = -g[k], leak = size * EPS, norm = 0;
    for (idx i = 0; i < k; i++) value += g[i] * e->z[i];
    for (idx j = 0; j < size; j++) leak += fabs(v[j]), norm += fabs(s->y[j]);
    return value / norm - LEAK_SAFETY * leak * e->z[k];
}

/* One row from each stretch, at a varying place so that periodic data cannot alias. */
INLINE idx sample_row(idx i, idx count, idx n)
{
    if (count == n) return i;
    idx from = i * n / count, length = (i + 1) * n / count - from;
    return from + (idx)((uint64_t)(uint32_t)(i * 2654435761u) * length >> 32);
}

/* Powers of two, which scale without rounding, that bring `headroom` times each size below 1. */
INLINE int choose_scales(Direct *s, double headroom)
{
    for (idx j = 0; j <= s->e.k; j++) {
        int exponent;
        if (!(s->sizes[j] < SAFE_RANGE && s->sizes[j] > 1 / SAFE_RANGE)) return 0;
        frexp(s->sizes[j] * (j < s->e.k ? headroom : 1), &exponent);
        s->scales[j] = ldexp(1, -exponent);
    }
    return 1;
}

INLINE int scales_suffice(const Direct *s)
{
    for (idx j = 0; j < s->e.k; j++)
        if (!(s->sizes[j] * s->scales[j] < 1)) return 0;
    return 1;
}

/* The columns' sizes in the sample, so that their true sizes can come with the first scan. */
INLINE int guess_scales(Direct *s, Table C)
{
    idx count = s->keep + s->groups;
    memset(s->sizes, 0, C.cols * sizeof *s->sizes);
    for (idx i = 0; i < count; i++) raise_sizes(C, sample_row(i, count, C.rows), 1, s->sizes);
    return choose_scales(s, SAMPLE_HEADROOM);
}

/* Targets far beyond those of the sample will decide the fit. Finding them costs no pass over C. */
INLINE void add_outliers(Direct *s, Table C, Table d)
{
    const Table none = {0}, no_columns = {C.at, C.rows, 0, C.row_step, 0};
    idx k = C.cols, groups = s->groups / 2;
    double level = OUTLYING * largest_magnitude(s->b, 1, s->e.m) / s->scales[k];
    if (s->sizes[k] <= level) return;
    scan(no_columns, d, none, s->e.z, level, groups, s->picked, s->worst, NULL);
    for (idx g = 0; g < 2 * groups; g++)
        if (s->picked[g] >= 0) add_row(s, C, d, s->picked[g]);
}

INLINE void start(Direct *s, Table C, Table d, double rtol)
{
    Exchange *e = &s->e;
    idx k = C.cols, size = k + 1, count = s->groups ? s->keep + s->groups : C.rows;
    e->m = e->steps = 0, e->rtol = MIN(rtol / 4, 1e-11), e->atol = 4 * EPS;
    e->smallest_pivot = 1e-9;
    for (idx i = 0; i < count; i++) add_row(s, C, d, sample_row(i, count, C.rows));
    if (s->groups) add_outliers(s, C, d);
    memset(e->H, 0, size * size * sizeof *e->H);
    for (idx j = 0; j < size; j++) {
        e->H[j * size + j] = j < k ? 1 : -1;
        e->slot_row[j] = j < k ? FREE_SLOT : LEVEL_SLOT, e->slot_sign[j] = 1, e->z[j] = 0;
    }
}

/* Returns whether `answer` holds a fit with a proved gap of at most rtol. */
CLONED static int direct_solve(Direct *s, Table C, Table d, double rtol, Answer *answer)
{
    Exchange *e = &s->e;
    idx k = C.cols;
    const Table none = {0};
    s->sizes[k] = largest_magnitude(d.at, d.row_step, d.rows);
    int guessed = s->groups && guess_scales(s, C);
    if (!guessed) column_sizes(C, s->sizes);
    if (!guessed && !choose_scales(s, 1)) return 0;
    start(s, C, d, rtol);
    double floor, unit = 1 / s->scales[k];
    int rounds = 0;
    for (answer->passes = 2 - guessed;; answer->passes++) {
        if (answer->passes > MAX_PASSES) return 0;
        if (exchange(e, MAX(STEPS_PER_COLUMN * (k + 1) - e->steps, 0)) != SOLVED) return 0;
        refine_vertex(e);
        floor = s->sizes[k];
        for (idx j = 0; j < k; j++) {
            answer->x[j] = e->z[j] * s->scales[j] * unit;
            floor += fabs(answer->x[j]) * s->sizes[j];
        }
        floor *= EPS * (2 + sqrt(k));
        if (!s->groups) {
            int64_t picked[2];
            double worst;
            answer->error = scan(C, d, none, answer->x, INFINITY, 1, picked, &worst, NULL);
            break;
        }
        double level = e->z[k] * unit * (1 + 2 * e->rtol) + 32 * floor;
        /* Once the working set holds the worst rows, those nearly as bad come along too. They
         * are the ones that the next vertex would violate, and so this saves a pass or two. */
        double near = rounds++ ? MIN(level, mean_residual(e) * unit) : level;
        answer->error = scan(C, d, none, answer->x, near, s->groups, s->picked, s->worst,
                             guessed ? s->sizes : NULL);
        /* With guessed sizes the floor was too low, so this round cannot be the last. */
        if (!guessed && answer->error <= level) break;
        guessed = 0;
        if (!scales_suffice(s)) {
            if (!choose_scales(s, 1)) return 0;
            start(s, C, d, rtol);
            rounds = 0;
            continue;
        }
        prune(s);
        for (idx g = 0; g < 2 * s->groups; g++)
            if (s->picked[g] >= 0) add_row(s, C, d, s->picked[g]);
    }
    answer->bound = prove(s) * unit - floor;
    if (!(answer->bound > 0 && answer->bound <= answer->error &&
          (answer->error - answer->bound) / answer->bound <= rtol))
        return 0;
    for (idx j = 0; j <= k; j++) {
        idx row = s->row[e->slot_row[j]], place = 0;
        for (idx i = 0; i <= k; i++) place += s->row[e->slot_row[i]] < row;
        answer->rows[place] = row, answer->multipliers[place] = s->y[j];
    }
    return 1;
}
