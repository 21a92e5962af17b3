/* The Python face of the kernel. Callers in linfreg pass arrays of the right type and shape. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "scan.h"
#include "exchange.h"
#include "direct.h"

enum { MAX_ARRAYS = 7 };

typedef struct {
    Py_buffer view[MAX_ARRAYS];
    int count;
} Arrays;

static void release(Arrays *arrays)
{
    for (int i = 0; i < arrays->count; i++)
        if (arrays->view[i].obj) PyBuffer_Release(&arrays->view[i]);
}

/* Views of the first `count` arguments: `inputs` strided ones or None, then contiguous outputs. */
static int acquire(Arrays *arrays, PyObject **objects, int count, int inputs)
{
    for (arrays->count = 0; arrays->count < count; arrays->count++) {
        int i = arrays->count;
        int flags = i < inputs ? PyBUF_STRIDES : PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE;
        memset(&arrays->view[i], 0, sizeof(Py_buffer));
        if (objects[i] != Py_None && PyObject_GetBuffer(objects[i], &arrays->view[i], flags) < 0) {
            release(arrays);
            return 0;
        }
    }
    return 1;
}

/* The last `dimensions` axes of a view, at position `item` of the axis before them, if any. */
static Table table(const Py_buffer *view, int dimensions, idx item)
{
    if (!view->buf) return (Table){0};
    int first = view->ndim - dimensions;
    Table t = {view->buf, view->shape[first], 1, view->strides[first] / 8, 1};
    if (first > 0) t.at += item * (view->strides[0] / 8);
    if (dimensions == 2) t.cols = view->shape[first + 1], t.col_step = view->strides[first + 1] / 8;
    return t;
}

static PyObject *py_column_sizes(PyObject *self, PyObject *args)
{
    PyObject *o[2];
    Arrays a;
    if (!PyArg_ParseTuple(args, "OO", o, o + 1) || !acquire(&a, o, 2, 1)) return NULL;
    Py_BEGIN_ALLOW_THREADS
    column_sizes(table(a.view, 2, 0), a.view[1].buf);
    Py_END_ALLOW_THREADS
    release(&a);
    Py_RETURN_NONE;
}

static PyObject *py_scan(PyObject *self, PyObject *args)
{
    PyObject *o[6];
    Arrays a;
    double level, error;
    if (!PyArg_ParseTuple(args, "OOOOOOd", o, o + 1, o + 2, o + 3, o + 4, o + 5, &level) ||
        !acquire(&a, o, 6, 4))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    error = scan(table(a.view, 2, 0), table(a.view + 1, 1, 0), table(a.view + 2, 1, 0),
                 a.view[3].buf, level, a.view[5].shape[0], a.view[4].buf, a.view[5].buf, NULL);
    Py_END_ALLOW_THREADS
    release(&a);
    return PyFloat_FromDouble(error);
}

static PyObject *py_exchange(PyObject *self, PyObject *args)
{
    PyObject *o[7];
    Arrays a;
    Exchange e = {0};
    Py_ssize_t data_end, inequality_end, max_steps, outcome;
    if (!PyArg_ParseTuple(args, "OOOOOOOnndddn", o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6,
                          &data_end, &inequality_end, &e.rtol, &e.atol, &e.smallest_pivot,
                          &max_steps) ||
        !acquire(&a, o, 7, 0))
        return NULL;
    e.m = a.view[0].shape[0], e.k = a.view[0].shape[1];
    e.data_end = data_end, e.inequality_end = inequality_end;
    e.A = a.view[0].buf, e.b = a.view[1].buf, e.slot_row = a.view[2].buf;
    e.slot_sign = a.view[3].buf, e.H = a.view[4].buf, e.z = a.view[5].buf;
    e.residual = a.view[6].buf, e.scratch = e.residual + e.m;
    Py_BEGIN_ALLOW_THREADS
    outcome = exchange(&e, max_steps);
    Py_END_ALLOW_THREADS
    release(&a);
    return Py_BuildValue("nn", outcome, (Py_ssize_t)e.steps);
}

/* For each problem, `reals` gets x, the multipliers, the error and the bound; `integers` gets the
 * deciding rows, the steps, and the passes over the data: 0 where the kernel declines. */
static PyObject *py_direct(PyObject *self, PyObject *args)
{
    PyObject *o[4];
    Arrays a;
    Direct s;
    double rtol;
    if (!PyArg_ParseTuple(args, "OOOOd", o, o + 1, o + 2, o + 3, &rtol) || !acquire(&a, o, 4, 2))
        return NULL;
    Table first = table(a.view, 2, 0);
    idx k = first.cols, count = a.view[3].len / (8 * (k + 3));
    void *memory = direct_allocate(&s, first.rows, k);
    if (!memory) {
        release(&a);
        return PyErr_NoMemory();
    }
    Py_BEGIN_ALLOW_THREADS
    for (idx i = 0; i < count; i++) {
        double *reals = (double *)a.view[2].buf + i * (2 * k + 3);
        int64_t *integers = (int64_t *)a.view[3].buf + i * (k + 3);
        Answer answer = {reals, reals + k, integers};
        int solved = direct_solve(&s, table(a.view, 2, i), table(a.view + 1, 1, i), rtol, &answer);
        reals[2 * k + 1] = answer.error, reals[2 * k + 2] = answer.bound;
        integers[k + 1] = solved ? s.e.steps : 0, integers[k + 2] = solved ? answer.passes : 0;
    }
    Py_END_ALLOW_THREADS
    free(memory);
    release(&a);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"column_sizes", py_column_sizes, METH_VARARGS, NULL},
    {"scan", py_scan, METH_VARARGS, NULL},
    {"exchange", py_exchange, METH_VARARGS, NULL},
    {"direct", py_direct, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
