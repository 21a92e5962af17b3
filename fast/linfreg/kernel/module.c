/* The Python face of the kernel. It checks each array's type and length; _native.pyi has the calls. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "compiler.h"
#include "scan.h"
#include "accurate.h"
#include "csr.h"
#include "propagate.h"
#include "exchange.h"
#include "checker.h"
#include "constraints.h"
#include "loop.h"
#include "confirm.h"
#include "sides.h"
#include "runs.h"
#include "band.h"
#include "cones.h"
#include "turns.h"
#include "tops.h"

enum { MAX_ARRAYS = 13, ANY = -1 };
enum { INTEGERS = 1, DENSE = 2, WRITTEN = 4 | DENSE, OPTIONAL = 8, STACKED = 16, NARROW = 32 };

typedef struct {
    Py_buffer view[MAX_ARRAYS];
    int count;
} Arrays;

typedef struct {
    Table first;
    idx count, step; /* of a stack; one table serves for all with a step of 0 */
} Stack;

static PyObject *release(Arrays *arrays, PyObject *result)
{
    while (arrays->count) PyBuffer_Release(&arrays->view[--arrays->count]);
    return result;
}

static Stack refuse(PyObject *kind, const char *name, const char *fault)
{
    PyErr_Format(kind, "The kernel's argument %s %s.", name, fault);
    return (Stack){0};
}

/* An array of these rows and columns, with 0 columns for a vector. After a failure, which sets an
 * exception, later calls do nothing. */
static Stack stack(Arrays *arrays, PyObject *object, const char *name, int kind, idx rows, idx cols)
{
    if (PyErr_Occurred() || (kind & OPTIONAL && object == Py_None)) return (Stack){0};
    Py_buffer *view = &arrays->view[arrays->count];
    int flags = PyBUF_FORMAT | (kind & DENSE ? PyBUF_C_CONTIGUOUS : PyBUF_STRIDES);
    if (PyObject_GetBuffer(object, view, flags | ((kind & WRITTEN) == WRITTEN ? PyBUF_WRITABLE : 0)))
        return (Stack){0};
    arrays->count++;
    const char *format = view->format;
    if (*format == '@' || *format == '=' || *format == (PY_LITTLE_ENDIAN ? '<' : '>')) format++;
    int is_narrow = kind & NARROW && view->itemsize == 4; /* int32, in a dense vector */
    if ((view->itemsize != 8 && !is_narrow) || !format[0] || format[1] ||
        !strchr(kind & INTEGERS ? "ilq" : "d", format[0]))
        return refuse(PyExc_TypeError, name, kind & INTEGERS ? "must be int64" : "must be float64");
    int first = view->ndim - (cols ? 2 : 1);
    if (first < 0 || first > !!(kind & STACKED) || (rows != ANY && view->shape[first] != rows) ||
        (cols > 0 && view->shape[first + 1] != cols))
        return refuse(PyExc_ValueError, name, "has the wrong shape");
    if (!view->strides) return refuse(PyExc_TypeError, name, "has no strides"); /* as from ctypes */
    uintptr_t offsets = (uintptr_t)view->buf;
    for (int axis = 0; axis < view->ndim; axis++)
        if (view->shape[axis] > 1) offsets |= (uintptr_t)view->strides[axis];
    if (view->len && offsets % view->itemsize) return refuse(PyExc_ValueError, name, "is not aligned");
    Table t = {view->buf, view->shape[first], 1, view->strides[first] / 8, 1};
    if (cols) t.cols = view->shape[first + 1], t.col_step = view->strides[first + 1] / 8;
    return (Stack){t, first ? view->shape[0] : ANY, first ? view->strides[0] / 8 : 0};
}

#define TABLE(...) stack(&a, __VA_ARGS__).first
#define OUTPUT(...) ((void *)TABLE(__VA_ARGS__).at)

static int require(int condition, const char *name)
{
    if (!condition && !PyErr_Occurred()) refuse(PyExc_ValueError, name, "is out of range");
    return !PyErr_Occurred();
}

/* Runs the statement without the interpreter's lock, unless an argument was refused. */
#define UNLOCKED(statement)                                                                        \
    if (PyErr_Occurred()) return release(&a, NULL);                                                \
    Py_BEGIN_ALLOW_THREADS statement;                                                              \
    Py_END_ALLOW_THREADS

static PyObject *py_column_sizes(PyObject *self, PyObject *args)
{
    PyObject *o[3];
    Arrays a = {.count = 0};
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Table C = TABLE(o[0], "C", 0, ANY, ANY), w = TABLE(o[1], "weights", OPTIONAL, C.rows, 0);
    double *sizes = OUTPUT(o[2], "sizes", WRITTEN, C.cols, 0);
    if (PyErr_Occurred()) return release(&a, NULL);
    Py_BEGIN_ALLOW_THREADS
    column_sizes(C, w, sizes);
    Py_END_ALLOW_THREADS
    return release(&a, Py_NewRef(Py_None));
}

static PyObject *py_scan(PyObject *self, PyObject *args)
{
    PyObject *o[7];
    Arrays a = {.count = 0};
    Py_ssize_t first, last;
    double level, error;
    if (!PyArg_ParseTuple(args, "OOOOnndOOO", o, o + 1, o + 2, o + 3, &first, &last, &level, o + 4,
                          o + 5, o + 6))
        return NULL;
    Table C = TABLE(o[0], "C", 0, ANY, ANY), d = TABLE(o[1], "d", OPTIONAL, C.rows, 0);
    Table w = TABLE(o[2], "weights", OPTIONAL, C.rows, 0), x = TABLE(o[3], "x", DENSE, C.cols, 0);
    Table rows = TABLE(o[4], "worst_rows", INTEGERS | WRITTEN, ANY, 0);
    Worst worst = {rows.rows / 2, (void *)rows.at, OUTPUT(o[5], "worst", WRITTEN, rows.rows, 0)};
    double *sizes = OUTPUT(o[6], "sizes", WRITTEN | OPTIONAL, C.cols, 0);
    if (!require(0 <= first && first <= last && last <= C.rows, "first or last") ||
        !require(worst.groups > 0, "worst_rows"))
        return release(&a, NULL);
    Py_BEGIN_ALLOW_THREADS
    error = scan(C, d, w, x.at, first, last, level, worst, sizes);
    Py_END_ALLOW_THREADS
    return release(&a, PyFloat_FromDouble(error));
}

static PyObject *py_accurate_dense(PyObject *self, PyObject *args)
{
    PyObject *o[4];
    Arrays a = {.count = 0};
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Table A = TABLE(o[0], "A", 0, ANY, ANY), x = TABLE(o[1], "x", DENSE, A.cols, 0);
    double *out = OUTPUT(o[2], "out", WRITTEN, A.rows, 0);
    double *carry = OUTPUT(o[3], "carry", WRITTEN, A.rows, 0);
    if (PyErr_Occurred()) return release(&a, NULL);
    Py_BEGIN_ALLOW_THREADS
    accurate_dense(A, x.at, out, carry);
    Py_END_ALLOW_THREADS
    return release(&a, Py_NewRef(Py_None));
}

/* From its indptr, indices and data. */
static Csr csr(Arrays *arrays, PyObject **o, idx cols, int kind)
{
    Table data = stack(arrays, o[2], "data", kind, ANY, 0).first;
    Table indptr = stack(arrays, o[0], "indptr", INTEGERS | NARROW | kind, ANY, 0).first;
    Table indices = stack(arrays, o[1], "indices", INTEGERS | NARROW | kind, data.rows, 0).first;
    if (PyErr_Occurred()) return (Csr){0};
    const Py_buffer *last = arrays->view + arrays->count - 1;
    require(indptr.rows > 0 && cols >= 0 && last[0].itemsize == last[-1].itemsize, "indptr");
    return (Csr){indptr.at, indices.at, data.at, indptr.rows - 1, cols, data.rows, last->itemsize == 8};
}

#define NONE_IF(sound, name) release(&a, require(sound, name) ? Py_NewRef(Py_None) : NULL)

static PyObject *py_csr_sizes(PyObject *self, PyObject *args)
{
    PyObject *o[4];
    Arrays a = {.count = 0};
    Py_ssize_t cols;
    int of_columns, sound;
    if (!PyArg_ParseTuple(args, "OOOnpO", o, o + 1, o + 2, &cols, &of_columns, o + 3)) return NULL;
    Csr A = csr(&a, o, cols, DENSE);
    int64_t *sizes = OUTPUT(o[3], "sizes", WRITTEN, of_columns ? A.cols : A.rows, 0);
    UNLOCKED(sound = csr_sizes(A, of_columns, sizes))
    return NONE_IF(sound, "indptr or indices");
}

static PyObject *py_csr_scaled(PyObject *self, PyObject *args)
{
    PyObject *o[6];
    Arrays a = {.count = 0};
    Py_ssize_t cols;
    int sound;
    if (!PyArg_ParseTuple(args, "OOOnOOO", o, o + 1, o + 2, &cols, o + 3, o + 4, o + 5)) return NULL;
    Csr A = csr(&a, o, cols, DENSE);
    const double *rows = OUTPUT(o[3], "rows", DENSE | OPTIONAL, A.rows, 0);
    const double *columns = OUTPUT(o[4], "columns", DENSE | OPTIONAL, A.cols, 0);
    double *out = OUTPUT(o[5], "out", WRITTEN, A.entries, 0);
    UNLOCKED(sound = csr_scaled(A, rows, columns, out))
    return NONE_IF(sound, "indptr or indices");
}

static PyObject *py_csr_times(PyObject *self, PyObject *args)
{
    PyObject *o[5];
    Arrays a = {.count = 0};
    Py_ssize_t cols;
    int transposed, sound;
    if (!PyArg_ParseTuple(args, "OOOnpOO", o, o + 1, o + 2, &cols, &transposed, o + 3, o + 4)) return NULL;
    Csr A = csr(&a, o, cols, DENSE);
    const double *x = OUTPUT(o[3], "x", DENSE, transposed ? A.rows : A.cols, 0);
    double *out = OUTPUT(o[4], "out", WRITTEN, transposed ? A.cols : A.rows, 0);
    UNLOCKED(sound = csr_times(A, transposed, x, out))
    return NONE_IF(sound, "indptr or indices");
}

static PyObject *py_csr_rows(PyObject *self, PyObject *args)
{
    PyObject *o[7];
    Arrays a = {.count = 0};
    Py_ssize_t cols, new_cols;
    int sound;
    if (!PyArg_ParseTuple(args, "OOOnOOOOn", o, o + 1, o + 2, &cols, o + 3, o + 4, o + 5, o + 6, &new_cols))
        return NULL;
    Csr A = csr(&a, o, cols, DENSE), B = csr(&a, o + 4, new_cols, WRITTEN);
    const int64_t *rows = OUTPUT(o[3], "rows", INTEGERS | DENSE, B.rows, 0);
    require(A.is_wide == B.is_wide, "indices");
    UNLOCKED(sound = csr_rows(A, rows, B))
    return NONE_IF(sound, "rows or indptr");
}

static PyObject *py_csr_transposed(PyObject *self, PyObject *args)
{
    PyObject *o[6];
    Arrays a = {.count = 0};
    Py_ssize_t cols, new_cols;
    int sound;
    if (!PyArg_ParseTuple(args, "OOOnOOOn", o, o + 1, o + 2, &cols, o + 3, o + 4, o + 5, &new_cols))
        return NULL;
    Csr A = csr(&a, o, cols, DENSE), B = csr(&a, o + 3, new_cols, WRITTEN);
    require(A.is_wide == B.is_wide && A.cols == B.rows && A.rows == B.cols, "the transpose");
    UNLOCKED(sound = csr_transposed(A, B))
    return NONE_IF(sound, "indptr or indices");
}

static PyObject *py_propagate(PyObject *self, PyObject *args)
{
    PyObject *o[7];
    Arrays a = {.count = 0};
    Py_ssize_t cols, equalities, sweeps;
    double margin;
    int sound;
    if (!PyArg_ParseTuple(args, "OOOnOnndOOO", o, o + 1, o + 2, &cols, o + 3, &equalities, &sweeps,
                          &margin, o + 4, o + 5, o + 6))
        return NULL;
    Csr G = csr(&a, o, cols, DENSE);
    const double *h = OUTPUT(o[3], "h", DENSE, G.rows, 0);
    double *ends = OUTPUT(o[4], "ends", WRITTEN, 2, G.cols);
    Table trail = TABLE(o[5], "trail", INTEGERS | WRITTEN, ANY, 0);
    double *y = OUTPUT(o[6], "y", WRITTEN, G.rows + 2 * G.cols, 0);
    Propagation p = {ends, (void *)trail.at, 0, trail.rows / 2, margin};
    require(trail.rows % 2 == 0, "trail");
    UNLOCKED(sound = propagate(G, h, equalities, sweeps, p, y))
    return NONE_IF(sound, "indptr or indices");
}

static PyObject *py_accurate_sparse(PyObject *self, PyObject *args)
{
    PyObject *o[6];
    Arrays a = {.count = 0};
    Py_ssize_t cols;
    int transposed, sound;
    if (!PyArg_ParseTuple(args, "OOOnpOOO", o, o + 1, o + 2, &cols, &transposed, o + 3, o + 4, o + 5))
        return NULL;
    Csr A = csr(&a, o, cols, DENSE);
    const double *x = OUTPUT(o[3], "x", DENSE, transposed ? A.rows : A.cols, 0);
    double *out = OUTPUT(o[4], "out", WRITTEN, transposed ? A.cols : A.rows, 0);
    double *carry = OUTPUT(o[5], "carry", WRITTEN, transposed ? A.cols : A.rows, 0);
    UNLOCKED(sound = accurate_sparse(A, transposed, x, out, carry))
    return NONE_IF(sound, "indptr or indices");
}

static PyObject *py_exchange(PyObject *self, PyObject *args)
{
    PyObject *o[7];
    Arrays a = {.count = 0};
    Exchange e = {0};
    Py_ssize_t m, data_end, equality_end, max_steps, outcome;
    if (!PyArg_ParseTuple(args, "OOOOOOOnnndddn", o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6,
                          &data_end, &equality_end, &m, &e.rtol, &e.atol, &e.smallest_pivot,
                          &max_steps))
        return NULL;
    Table A = TABLE(o[0], "columns", DENSE, ANY, ANY);
    idx size = A.rows + 1;
    e.A = A.at, e.k = A.rows, e.capacity = A.cols, e.padded = rounded_up(size, SLOT_BLOCK);
    e.m = m, e.data_end = data_end, e.equality_end = equality_end;
    e.b = OUTPUT(o[1], "b", DENSE, e.capacity, 0);
    e.slot_row = OUTPUT(o[2], "slot_row", INTEGERS | WRITTEN, size, 0);
    e.slot_sign = OUTPUT(o[3], "slot_sign", WRITTEN, size, 0);
    e.H = OUTPUT(o[4], "H", WRITTEN, size, e.padded), e.z = OUTPUT(o[5], "z", WRITTEN, size, 0);
    e.residual = OUTPUT(o[6], "scratch", WRITTEN, e.capacity + 3 * e.padded, 0);
    require(0 < data_end && data_end <= equality_end && equality_end <= m, "data_end");
    require(m <= e.capacity && e.capacity % ROW_BLOCK == 0, "columns");
    for (idx j = 0; !PyErr_Occurred() && j < size; j++)
        require(LEVEL_SLOT <= e.slot_row[j] && e.slot_row[j] < m, "slot_row");
    if (!require(max_steps >= 0, "max_steps")) return release(&a, NULL);
    e.scratch = e.residual + e.capacity;
    Py_BEGIN_ALLOW_THREADS
    outcome = exchange(&e, max_steps);
    Py_END_ALLOW_THREADS
    return release(&a, Py_BuildValue("nn", outcome, (Py_ssize_t)e.steps));
}

/* The sides of `state`, and the first vector by row, which may have equalities besides. */
static Sides sides(Arrays *arrays, PyObject *state, idx m, PyObject *by_row, int kind, Table *rows)
{
    Table t = stack(arrays, state, "state", WRITTEN, 4, ANY).first;
    double *at = (double *)t.at;
    if (by_row) *rows = stack(arrays, by_row, "rows", kind, ANY, 0).first;
    if (!require(0 < m && m <= t.cols / 2 && (!by_row || rows->rows >= t.cols - m), "m"))
        return (Sides){0};
    idx shift = by_row ? rows->rows - t.cols : 0;
    return (Sides){at, at + t.cols, at + 2 * t.cols, at + 3 * t.cols, m, t.cols, shift};
}

static PyObject *py_side_weights(PyObject *self, PyObject *args)
{
    PyObject *o[3];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    Table weights;
    if (!PyArg_ParseTuple(args, "OnOO", o, &m, o + 1, o + 2)) return NULL;
    Sides c = sides(&a, o[0], m, o[1], WRITTEN, &weights);
    double *coupling = OUTPUT(o[2], "coupling", WRITTEN, weights.rows, 0);
    UNLOCKED(side_weights(c, (double *)weights.at, coupling))
    return release(&a, Py_NewRef(Py_None));
}

static PyObject *py_side_stiffness(PyObject *self, PyObject *args)
{
    PyObject *o[2];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    Table rows;
    double sum;
    if (!PyArg_ParseTuple(args, "OnO", o, &m, o + 1)) return NULL;
    Sides c = sides(&a, o[0], m, o[1], DENSE, &rows);
    UNLOCKED(sum = side_stiffness(c, rows.at))
    return release(&a, PyFloat_FromDouble(sum));
}

static PyObject *py_side_aims(PyObject *self, PyObject *args)
{
    PyObject *o[4];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    Table q;
    int kind;
    double centre, primal, dual, sum;
    if (!PyArg_ParseTuple(args, "OnOOOiddd", o, &m, o + 1, o + 2, o + 3, &kind, &centre, &primal, &dual))
        return NULL;
    Sides c = sides(&a, o[0], m, o[3], WRITTEN, &q);
    const double *old = OUTPUT(o[1], "old", DENSE, 2, c.count);
    double *new = OUTPUT(o[2], "new", WRITTEN, 2, c.count);
    UNLOCKED(sum = side_aims(c, old, new, (double *)q.at, kind, centre, primal, dual))
    return release(&a, PyFloat_FromDouble(sum));
}

static PyObject *py_side_step(PyObject *self, PyObject *args)
{
    PyObject *o[4];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    Table rows;
    double level;
    Ratios ratios;
    if (!PyArg_ParseTuple(args, "OnOOOd", o, &m, o + 1, o + 2, o + 3, &level)) return NULL;
    Sides c = sides(&a, o[0], m, o[2], DENSE, &rows);
    double *step = OUTPUT(o[1], "step", WRITTEN, 2, c.count);
    const double *level_rows = OUTPUT(o[3], "level_rows", DENSE, rows.rows, 0);
    UNLOCKED(ratios = side_step(c, step, rows.at, level_rows, level))
    return release(&a, Py_BuildValue("dd", ratios.most, 1 - ratios.least));
}

static PyObject *py_side_products(PyObject *self, PyObject *args)
{
    PyObject *o[2];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    double primal, dual, sum;
    if (!PyArg_ParseTuple(args, "OnOdd", o, &m, o + 1, &primal, &dual)) return NULL;
    Sides c = sides(&a, o[0], m, NULL, 0, NULL);
    const double *step = OUTPUT(o[1], "step", DENSE, 2, c.count);
    UNLOCKED(sum = side_products(c, step, primal, dual))
    return release(&a, PyFloat_FromDouble(sum));
}

static PyObject *py_side_move(PyObject *self, PyObject *args)
{
    PyObject *o[2];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    double primal, dual;
    Sums sums;
    if (!PyArg_ParseTuple(args, "OnOdd", o, &m, o + 1, &primal, &dual)) return NULL;
    Sides c = sides(&a, o[0], m, NULL, 0, NULL);
    const double *step = OUTPUT(o[1], "step", DENSE, 2, c.count);
    UNLOCKED(sums = side_move(c, step, primal, dual))
    return release(&a, Py_BuildValue("ddd", sums.products, sums.hidden, sums.largest));
}

/* From its data, order, counts, lengths and columns. Sets how many pairs it has. */
static Runs runs(Arrays *arrays, PyObject **o, idx *pairs)
{
    Table data = stack(arrays, o[0], "data", DENSE, ANY, 0).first;
    Table order = stack(arrays, o[1], "order", INTEGERS | DENSE, ANY, 0).first;
    Table counts = stack(arrays, o[2], "counts", INTEGERS | DENSE, ANY, 0).first;
    Table lengths = stack(arrays, o[3], "lengths", INTEGERS | DENSE, counts.rows, 0).first;
    Table columns = stack(arrays, o[4], "columns", INTEGERS | DENSE, ANY, 0).first;
    Runs r = {data.at,   (void *)order.at, (void *)counts.at, (void *)lengths.at, (void *)columns.at,
              data.rows, order.rows,       counts.rows,       columns.rows};
    require((*pairs = PyErr_Occurred() ? 0 : checked_pairs(&r)) >= 0, "order, counts or lengths");
    return r;
}

static PyObject *py_run_pairs(PyObject *self, PyObject *args)
{
    PyObject *o[6];
    Arrays a = {.count = 0};
    Py_ssize_t stride;
    idx pairs;
    if (!PyArg_ParseTuple(args, "OOOOOnO", o, o + 1, o + 2, o + 3, o + 4, &stride, o + 5)) return NULL;
    Runs r = runs(&a, o, &pairs);
    int64_t *out = OUTPUT(o[5], "out", INTEGERS | WRITTEN, pairs, 0);
    require(0 <= stride && stride < INT32_MAX && all_below(r.columns, r.listed, INT32_MAX), "stride");
    UNLOCKED(run_pairs(&r, stride, out))
    return release(&a, Py_NewRef(Py_None));
}

static PyObject *py_runs_times(PyObject *self, PyObject *args)
{
    PyObject *o[7];
    Arrays a = {.count = 0};
    int transposed;
    idx pairs;
    if (!PyArg_ParseTuple(args, "OOOOOpOO", o, o + 1, o + 2, o + 3, o + 4, &transposed, o + 5, o + 6))
        return NULL;
    Runs r = runs(&a, o, &pairs);
    Table v = TABLE(o[5], "v", DENSE, transposed ? r.rows : ANY, 0);
    Table out = TABLE(o[6], "out", WRITTEN, transposed ? ANY : r.rows, 0);
    require(all_below(r.columns, r.listed, transposed ? out.rows : v.rows), "columns");
    UNLOCKED((transposed ? runs_transposed : runs_times)(&r, v.at, (double *)out.at))
    return release(&a, Py_NewRef(Py_None));
}

static PyObject *py_runs_gram(PyObject *self, PyObject *args)
{
    PyObject *o[8];
    Arrays a = {.count = 0};
    idx pairs;
    if (!PyArg_ParseTuple(args, "OOOOOOOO", o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6, o + 7))
        return NULL;
    Runs r = runs(&a, o, &pairs);
    const double *weights = OUTPUT(o[5], "weights", DENSE, r.rows, 0);
    const int64_t *slots = OUTPUT(o[6], "slots", INTEGERS | DENSE, pairs, 0);
    Table values = TABLE(o[7], "values", WRITTEN, ANY, 0);
    require(PyErr_Occurred() || all_below(slots, pairs, values.rows), "slots");
    UNLOCKED(runs_gram(&r, weights, slots, (double *)values.at))
    return release(&a, Py_NewRef(Py_None));
}

static PyObject *py_band_factor(PyObject *self, PyObject *object)
{
    Arrays a = {.count = 0};
    Table band = TABLE(object, "band", WRITTEN, ANY, ANY);
    int positive;
    require(0 < band.cols && band.cols <= MIN(WIDEST_BAND, band.rows), "band");
    UNLOCKED(positive = band_factor((double *)band.at, band.rows - band.cols + 1, band.cols))
    return release(&a, PyBool_FromLong(positive));
}

static PyObject *py_band_solve(PyObject *self, PyObject *args)
{
    PyObject *o[3];
    Arrays a = {.count = 0};
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Table band = TABLE(o[0], "band", DENSE, ANY, ANY);
    require(0 < band.cols && band.cols <= MIN(WIDEST_BAND, band.rows), "band");
    idx size = band.rows - band.cols + 1;
    const double *v = OUTPUT(o[1], "v", DENSE, size, 0);
    double *x = OUTPUT(o[2], "x", WRITTEN, size, 0);
    UNLOCKED(band_solve(band.at, size, band.cols, v, x))
    return release(&a, Py_NewRef(Py_None));
}

static Cones cones(Arrays *arrays, PyObject **o, idx m)
{
    Table pair = stack(arrays, o[1], "pair", WRITTEN, 6, ANY).first;
    require(0 < m && m <= pair.cols, "m");
    Table columns = stack(arrays, o[0], "columns", DENSE, ANY, 2 * pair.cols).first;
    Table boosts = stack(arrays, o[2], "boosts", WRITTEN, 4, pair.cols).first;
    return (Cones){columns.at, (double *)pair.at, (double *)boosts.at, columns.rows, pair.cols, m};
}

static PyObject *py_cone_rows(PyObject *self, PyObject *args)
{
    PyObject *o[4];
    Arrays a = {.count = 0};
    Py_ssize_t m;
    if (!PyArg_ParseTuple(args, "OOOnO", o, o + 1, o + 2, &m, o + 3)) return NULL;
    Cones c = cones(&a, o, m);
    double *turned = OUTPUT(o[3], "turned", WRITTEN, c.k + 1, 2 * c.n);
    return release(&a, PyErr_Occurred() ? NULL : PyFloat_FromDouble(cone_rows(c, turned)));
}

static PyObject *py_cone_step(PyObject *self, PyObject *args)
{
    PyObject *o[6];
    Arrays a = {.count = 0};
    Py_ssize_t m, passes;
    double share;
    if (!PyArg_ParseTuple(args, "OOOnOOOnd", o, o + 1, o + 2, &m, o + 3, o + 4, o + 5, &passes, &share))
        return NULL;
    Cones c = cones(&a, o, m);
    const double *upper = OUTPUT(o[3], "upper", DENSE, c.k + 1, c.k + 1);
    const double *shortfall = OUTPUT(o[4], "short", DENSE, c.n, 0);
    double *du = OUTPUT(o[5], "du", WRITTEN, c.k + 1, 0);
    if (PyErr_Occurred()) return release(&a, NULL);
    double *work = malloc((18 * c.n + c.k + 1) * sizeof *work);
    if (!work) return release(&a, PyErr_NoMemory());
    double length = cone_step(c, upper, shortfall, du, passes, share, work);
    free(work);
    return release(&a, PyFloat_FromDouble(length));
}

static PyObject *py_turns(PyObject *self, PyObject *args)
{
    PyObject *o[3];
    Arrays a = {.count = 0};
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Table f = TABLE(o[0], "f", DENSE, ANY, 0), lags = TABLE(o[1], "lags", DENSE, ANY, 0);
    double *out = OUTPUT(o[2], "out", WRITTEN, lags.rows, f.rows ? 2 * f.rows : ANY);
    if (PyErr_Occurred()) return release(&a, NULL);
    turns(f.at, f.rows, lags.at, lags.rows, out);
    return release(&a, Py_NewRef(Py_None));
}

static PyObject *py_tops(PyObject *self, PyObject *args)
{
    PyObject *o[5];
    Arrays a = {.count = 0};
    if (!PyArg_ParseTuple(args, "OOOOO", o, o + 1, o + 2, o + 3, o + 4)) return NULL;
    Table f = TABLE(o[0], "f", DENSE, ANY, 0);
    const int64_t *band = OUTPUT(o[1], "band", INTEGERS | DENSE, f.rows, 0);
    Table error = TABLE(o[2], "error", DENSE, f.rows, 0);
    int64_t *places = OUTPUT(o[3], "places", INTEGERS | WRITTEN, f.rows, 0);
    double *vertices = OUTPUT(o[4], "vertices", WRITTEN, f.rows, 0);
    if (PyErr_Occurred()) return release(&a, NULL);
    return release(&a, PyLong_FromSsize_t(tops(f.at, band, error.at, f.rows, places, vertices)));
}

/* The loop runs without the interpreter's lock, and takes it back to call these. */
typedef struct {
    PyThreadState *thread;
    PyObject *pause, *scan;
    idx n, k;
} Hooks;

static int call_pause(void *context, idx steps, double error, double bound)
{
    Hooks *hooks = context;
    PyEval_RestoreThread(hooks->thread);
    PyObject *result = PyObject_CallFunction(hooks->pause, "ndd", (Py_ssize_t)steps, error, bound);
    int halt = result ? PyObject_IsTrue(result) : INTERRUPTED;
    Py_XDECREF(result);
    hooks->thread = PyEval_SaveThread();
    return halt;
}

static int call_scan(void *context, const double *x, double level, Worst worst, double *sizes,
                     double *error)
{
    Hooks *hooks = context;
    Arrays a = {.count = 0};
    PyObject *o[2];
    PyEval_RestoreThread(hooks->thread);
    PyObject *result = PyObject_CallFunction(hooks->scan, "y#dni", x, (Py_ssize_t)(8 * hooks->k),
                                             level, (Py_ssize_t)worst.groups, sizes != NULL);
    if (result && PyArg_ParseTuple(result, "dOO", error, o, o + 1)) {
        const int64_t *rows = OUTPUT(o[0], "worst_rows", INTEGERS | DENSE, 2 * worst.groups, 0);
        const double *found = sizes ? OUTPUT(o[1], "sizes", DENSE, hooks->k, 0) : NULL;
        for (idx g = 0; !PyErr_Occurred() && g < 2 * worst.groups; g++)
            require((worst.rows[g] = rows[g]) < hooks->n, "worst_rows");
        if (found) memcpy(sizes, found, hooks->k * sizeof *sizes);
    }
    release(&a, NULL);
    Py_XDECREF(result);
    int halt = PyErr_Occurred() ? INTERRUPTED : 0;
    hooks->thread = PyEval_SaveThread();
    return halt;
}

static PyObject *py_loop(PyObject *self, PyObject *const *o, Py_ssize_t given)
{
    Arrays a = {.count = 0};
    Loop s;
    if (given != 11 && given != 14) return PyErr_Format(PyExc_TypeError, "loop takes 11 or 14 arguments.");
    Hooks hooks = {NULL, o[9], o[10]};
    Job job = {.rtol = PyFloat_AsDouble(o[7]), .context = &hooks};
    Stack C = stack(&a, o[0], "C", STACKED, ANY, ANY);
    idx n = hooks.n = C.first.rows, k = hooks.k = C.first.cols;
    Stack d = stack(&a, o[1], "d", STACKED, n, 0);
    job.w = TABLE(o[2], "weights", OPTIONAL, n, 0);
    job.bounds = TABLE(o[3], "bounds", OPTIONAL, ANY, 2);
    job.start = TABLE(o[4], "start", INTEGERS | DENSE | OPTIONAL, ANY, 0);
    Stack reals = stack(&a, o[5], "reals", WRITTEN | STACKED, 4 * k + 4, 0);
    Stack integers = stack(&a, o[6], "integers", INTEGERS | WRITTEN | STACKED, k + 3, 0);
    require(0 < k && k < n && (C.count == ANY || C.count == d.count), "C");
    require(reals.count == d.count && integers.count == d.count, "reals or integers");
    require(!job.bounds.at || job.bounds.rows == 1 || job.bounds.rows == k, "bounds");
    if (given == 14) {
        Constraints *c = &job.constraints;
        c->G = TABLE(o[11], "G", DENSE, ANY, k), c->h = OUTPUT(o[12], "h", DENSE, c->G.rows, 0);
        c->G.col_step = 1, c->equalities = PyErr_Occurred() ? 0 : PyLong_AsSsize_t(o[13]);
        require(0 <= c->equalities && c->equalities <= c->G.rows, "equalities");
    }
    if (PyErr_Occurred() || !require(PyBytes_Size(o[8]) == sizeof job.tolerances, "tolerances"))
        return release(&a, NULL);
    memcpy(&job.tolerances, PyBytes_AsString(o[8]), sizeof job.tolerances);
    if (job.bounds.rows == 1) job.bounds.row_step = 0;
    if (hooks.pause != Py_None) job.pause = call_pause;
    if (hooks.scan != Py_None) job.scan = call_scan;
    void *memory = loop_allocate(&s, n, k, job.start.rows, job.constraints.G.rows);
    if (!memory) return release(&a, PyErr_NoMemory());

    int halt = 0;
    job.C = C.first, job.d = d.first;
    hooks.thread = PyEval_SaveThread();
    for (idx i = 0; !halt && i < (d.count == ANY ? 1 : d.count); i++) {
        double *x = (double *)reals.first.at + i * reals.step;
        int64_t *rows = (int64_t *)integers.first.at + i * integers.step;
        Answer answer = {x, x + k, x + 2 * k + 1, x + 3 * k + 2, rows};
        job.C.at = C.first.at + i * C.step, job.d.at = d.first.at + i * d.step;
        halt = loop_run(&s, &job, &answer);
        x[4 * k + 2] = answer.error, x[4 * k + 3] = answer.bound;
        rows[k + 1] = answer.steps, rows[k + 2] = answer.passes;
    }
    PyEval_RestoreThread(hooks.thread);
    free(memory);
    if (halt) return release(&a, NULL);
    if (d.count != ANY) return release(&a, Py_NewRef(Py_None));
    const double *ends = reals.first.at + 4 * k + 2;
    const int64_t *counts = (const int64_t *)integers.first.at + k + 1;
    return release(&a, Py_BuildValue("ddnn", ends[0], ends[1], (Py_ssize_t)counts[0],
                                     (Py_ssize_t)counts[1]));
}

static PyObject *py_confirm(PyObject *self, PyObject *const *o, Py_ssize_t given)
{
    Arrays a = {.count = 0};
    Claims c = {0};
    if (given != 18) return PyErr_Format(PyExc_TypeError, "confirm takes 18 arguments.");
    double *numbers[] = {&c.error, &c.bound, &c.rtol, &c.error_digits, &c.norm_slack};
    for (int i = 0; i < 5 && !PyErr_Occurred(); i++) *numbers[i] = PyFloat_AsDouble(o[13 + i]);
    Multipliers *m = &c.m;
    m->C = TABLE(o[0], "C", 0, ANY, ANY);
    idx n = m->C.rows, k = m->C.cols;
    m->d = TABLE(o[1], "d", 0, n, 0), m->w = TABLE(o[2], "weights", OPTIONAL, n, 0);
    m->bounds = TABLE(o[3], "bounds", OPTIONAL, ANY, 2);
    c.x = OUTPUT(o[4], "x", DENSE, k, 0);
    Table rows = TABLE(o[5], "rows", INTEGERS | DENSE, ANY, 0);
    m->rows = (const int64_t *)rows.at, m->count = rows.rows;
    require(0 < k && 0 < m->count && m->count <= k + 1, "rows");
    m->y = OUTPUT(o[6], "multipliers", DENSE, m->count, 0);
    const int64_t *corrected = OUTPUT(o[7], "corrected", INTEGERS | DENSE, m->count, 0);
    m->correction = OUTPUT(o[8], "corrections", DENSE, 1, m->count);
    const int64_t *columns = OUTPUT(o[9], "columns", INTEGERS | DENSE, k, 0);
    c.reach = OUTPUT(o[10], "reach", DENSE, k, 0);
    c.lower = OUTPUT(o[11], "lower", DENSE | OPTIONAL, k, 0);
    c.upper = OUTPUT(o[12], "upper", DENSE | OPTIONAL, k, 0);
    if (!require(!m->bounds.at || m->bounds.rows == 1 || m->bounds.rows == k, "bounds"))
        return release(&a, NULL);
    if (m->bounds.rows == 1) m->bounds.row_step = 0;

    int holds = !memcmp(corrected, m->rows, m->count * sizeof *corrected);
    for (idx j = 0; j < k; j++) holds &= columns[j] == j;
    double *work = malloc((k + 5) * (k + 1) * sizeof *work);
    if (!work) return release(&a, PyErr_NoMemory());
    Py_BEGIN_ALLOW_THREADS
    holds = holds && confirm(&c, work);
    Py_END_ALLOW_THREADS
    free(work);
    return release(&a, PyBool_FromLong(holds));
}

static PyMethodDef methods[] = {
    {"column_sizes", py_column_sizes, METH_VARARGS, NULL},
    {"scan", py_scan, METH_VARARGS, NULL},
    {"accurate_dense", py_accurate_dense, METH_VARARGS, NULL},
    {"accurate_sparse", py_accurate_sparse, METH_VARARGS, NULL},
    {"exchange", py_exchange, METH_VARARGS, NULL},
    {"side_weights", py_side_weights, METH_VARARGS, NULL},
    {"side_stiffness", py_side_stiffness, METH_VARARGS, NULL},
    {"side_aims", py_side_aims, METH_VARARGS, NULL},
    {"side_step", py_side_step, METH_VARARGS, NULL},
    {"side_products", py_side_products, METH_VARARGS, NULL},
    {"side_move", py_side_move, METH_VARARGS, NULL},
    {"csr_sizes", py_csr_sizes, METH_VARARGS, NULL},
    {"csr_scaled", py_csr_scaled, METH_VARARGS, NULL},
    {"csr_times", py_csr_times, METH_VARARGS, NULL},
    {"csr_rows", py_csr_rows, METH_VARARGS, NULL},
    {"csr_transposed", py_csr_transposed, METH_VARARGS, NULL},
    {"propagate", py_propagate, METH_VARARGS, NULL},
    {"run_pairs", py_run_pairs, METH_VARARGS, NULL},
    {"runs_times", py_runs_times, METH_VARARGS, NULL},
    {"runs_gram", py_runs_gram, METH_VARARGS, NULL},
    {"band_factor", py_band_factor, METH_O, NULL},
    {"band_solve", py_band_solve, METH_VARARGS, NULL},
    {"cone_rows", py_cone_rows, METH_VARARGS, NULL},
    {"cone_step", py_cone_step, METH_VARARGS, NULL},
    {"turns", py_turns, METH_VARARGS, NULL},
    {"tops", py_tops, METH_VARARGS, NULL},
    {"loop", (PyCFunction)(void (*)(void))py_loop, METH_FASTCALL, NULL},
    {"confirm", (PyCFunction)(void (*)(void))py_confirm, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED}, /* no call changes any state */
#endif
    {0, NULL},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods, slots};

PyMODINIT_FUNC PyInit__native(void)
{
    detect_processor();
    return PyModuleDef_Init(&module);
}
