/* The twin of the usual case in `Decoder.feed`, in _exchange/changegroup.py. */

#include "kernel.h"

enum { HEADER_02 = 4 + 5 * NODE_SIZE, HEADER_03 = HEADER_02 + 2, FIELDS = 7 };

/* Parents and bases mostly repeat a node that has just gone by, and then share its object. */
static PyObject *node_at(const char *at, PyObject *likely, PyObject *other)
{
    if (likely && !memcmp(at, PyBytes_AS_STRING(likely), NODE_SIZE))
        return Py_NewRef(likely);
    if (other && !memcmp(at, PyBytes_AS_STRING(other), NODE_SIZE))
        return Py_NewRef(other);
    return PyBytes_FromStringAndSize(at, NODE_SIZE);
}

static PyObject *revision_at(PyTypeObject *type, Span chunk, size_t header, PyObject *previous)
{
    const unsigned char *flags = (const unsigned char *)chunk.data + HEADER_02;
    PyObject *revision = type->tp_alloc(type, FIELDS);
    for (int i = 0; revision && i < FIELDS; i++) {
        PyObject *field;
        if (i < 5) { /* node, p1, p2, base, link */
            PyObject *likely = previous ? PyTuple_GET_ITEM(previous, i == 2 ? 2 : 0) : NULL;
            PyObject *own = i ? PyTuple_GET_ITEM(revision, i == 4 ? 0 : i > 1) : NULL;
            field = node_at(chunk.data + 4 + i * NODE_SIZE, likely, own);
        } else if (i == 5) {
            field = PyLong_FromLong(header == HEADER_03 ? flags[0] << 8 | flags[1] : 0);
        } else {
            field = PyBytes_FromStringAndSize(chunk.data + header, (Py_ssize_t)(chunk.size - header));
        }
        if (field)
            PyTuple_SET_ITEM(revision, i, field);
        else
            Py_CLEAR(revision);
    }
    return revision;
}

PyObject *py_split_revisions(PyObject *module, PyObject *args)
{
    PyObject *bytes, *previous = NULL;
    PyTypeObject *type;
    Py_ssize_t at, header, longest;
    if (!PyArg_ParseTuple(args, "SnnnO!", &bytes, &at, &header, &longest, &PyType_Type, &type))
        return NULL;
    Py_ssize_t size = PyBytes_GET_SIZE(bytes);
    bool is_known = header == HEADER_02 || header == HEADER_03;
    if (at < 0 || at > size || !is_known || !PyType_IsSubtype(type, &PyTuple_Type))
        return PyErr_Format(PyExc_ValueError, "bad offset, header size or type");
    PyObject *found = PyList_New(0);
    while (found && size - at >= 4) {
        Py_ssize_t length = read_i32(PyBytes_AS_STRING(bytes) + at);
        if (length < header || length > longest || length > size - at)
            break;
        Span chunk = {PyBytes_AS_STRING(bytes) + at, (size_t)length};
        previous = revision_at(type, chunk, (size_t)header, previous);
        if (!previous || PyList_Append(found, previous) < 0)
            Py_CLEAR(found);
        Py_XDECREF(previous); /* the list keeps it */
        at += length;
    }
    return found ? Py_BuildValue("Nn", found, at) : NULL;
}
