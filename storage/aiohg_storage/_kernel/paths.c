/* The twin of `_WRITTEN` in _history/manifest.py. */

#include "kernel.h"

#define HEX_SIZE 40

/* Where the line that starts at `at` ends, after any hunk headers. NULL if there is none. */
static const char *match(const char *at, const char *end, Span *path)
{
    while (end - at >= HUNK_SIZE && (unsigned char)*at <= 8)
        at += HUNK_SIZE;
    const char *start = at;
    while (at < end && *at != '\0' && *at != '\n')
        at++;
    if (at == start || end - at < HEX_SIZE + 2 || *at != '\0')
        return NULL;
    *path = (Span){start, at - start};
    at += 1 + HEX_SIZE;
    at += *at == 'x' || *at == 'l';
    return at < end && *at == '\n' ? at + 1 : NULL;
}

PyObject *py_paths_written(PyObject *module, PyObject *chunks)
{
    if (!PyBytes_Check(chunks))
        return PyErr_Format(PyExc_TypeError, "expected bytes");
    const char *at = PyBytes_AS_STRING(chunks), *end = at + PyBytes_GET_SIZE(chunks);
    PyObject *paths = PyList_New(0);
    while (paths && at < end) {
        Span found;
        const char *next = match(at, end, &found);
        at = next ? next : at + 1;
        if (!next)
            continue;
        PyObject *path = PyBytes_FromStringAndSize(found.data, found.size);
        if (!path || PyList_Append(paths, path) < 0)
            Py_CLEAR(paths);
        Py_XDECREF(path);
    }
    return paths;
}
