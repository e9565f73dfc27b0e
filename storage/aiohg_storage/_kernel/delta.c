/* The twin of _revlog/delta.py. */

#include "kernel.h"

/* The size of the text that a delta makes, or -1 if it is malformed or does not fit its base. */
int64_t patched_size(Span delta, size_t base_size)
{
    int64_t size = (int64_t)base_size, done = 0;
    for (size_t at = 0; at < delta.size;) {
        if (delta.size - at < HUNK_SIZE)
            return -1;
        int64_t start = read_i32(delta.data + at), end = read_i32(delta.data + at + 4);
        int64_t added = read_i32(delta.data + at + 8);
        at += HUNK_SIZE;
        if (start < done || end < start || end > (int64_t)base_size)
            return -1;
        if (added < 0 || (size_t)added > delta.size - at)
            return -1;
        at += (size_t)added;
        size += added - (end - start);
        done = end;
    }
    return size;
}

bool next_hunk(Span *rest, Hunk *hunk)
{
    if (!rest->size)
        return false;
    hunk->start = (size_t)read_i32(rest->data);
    hunk->end = (size_t)read_i32(rest->data + 4);
    hunk->added = (Span){rest->data + HUNK_SIZE, (size_t)read_i32(rest->data + 8)};
    rest->data += HUNK_SIZE + hunk->added.size;
    rest->size -= HUNK_SIZE + hunk->added.size;
    return true;
}

static bool moves_nothing(Span delta)
{
    for (Hunk hunk; next_hunk(&delta, &hunk);)
        if (hunk.added.size != hunk.end - hunk.start)
            return false;
    return true;
}

static void write_patched(char *out, Span base, Span delta)
{
    size_t done = 0;
    for (Hunk hunk; next_hunk(&delta, &hunk); done = hunk.end) {
        memcpy(out, base.data + done, hunk.start - done);
        out += hunk.start - done;
        memcpy(out, hunk.added.data, hunk.added.size);
        out += hunk.added.size;
    }
    memcpy(out, base.data + done, base.size - done);
}

/* Make `text` the patched base, which may be `text` itself. False if memory runs out.
 *
 * Most changes to a manifest only swap one node for another, and are made in place. The rest are
 * written into `spare`, which then changes places with `text`. */
bool patch(Text *text, Span base, Span delta, size_t size, Text *spare)
{
    if (text->data && text->data == base.data && moves_nothing(delta)) {
        for (Hunk hunk; next_hunk(&delta, &hunk);)
            memcpy(text->data + hunk.start, hunk.added.data, hunk.added.size);
        return true;
    }
    if (!spare->data || spare->capacity < size) {
        free(spare->data);
        spare->capacity = size + size / 16 + 64;
        if (!(spare->data = malloc(spare->capacity)))
            return false;
    }
    write_patched(spare->data, base, delta);
    spare->size = size;
    Text old = *text;
    *text = *spare;
    *spare = old;
    return true;
}

PyObject *py_patched_size(PyObject *module, PyObject *const *args, Py_ssize_t count)
{
    if (count != 2 || !PyBytes_Check(args[0]))
        return PyErr_Format(PyExc_TypeError, "expected a delta and its base's size");
    size_t base_size = PyLong_AsSize_t(args[1]);
    if (PyErr_Occurred())
        return NULL;
    return PyLong_FromLongLong(base_size >> 62 ? -1 : patched_size(span_of(args[0]), base_size));
}

PyObject *py_apply_chain(PyObject *module, PyObject *args)
{
    PyObject *start, *deltas;
    if (!PyArg_ParseTuple(args, "SO!", &start, &PyTuple_Type, &deltas))
        return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(deltas);
    int64_t size = PyBytes_GET_SIZE(start);
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!PyBytes_Check(PyTuple_GET_ITEM(deltas, i)))
            return PyErr_Format(PyExc_TypeError, "a delta must be bytes");
        if ((size = patched_size(span_of(PyTuple_GET_ITEM(deltas, i)), (size_t)size)) < 0)
            Py_RETURN_NONE;
    }
    if (!count)
        return Py_NewRef(start);
    PyObject *result = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (!result)
        return NULL;

    /* Taking the lock back may mean waiting for it, which short work is not worth. */
    PyThreadState *released = size * count > (16 << 20) ? PyEval_SaveThread() : NULL;
    Text text = {0}, spare = {0};
    Span base = span_of(start);
    bool has_memory = true;
    for (Py_ssize_t i = 0; i < count - 1 && has_memory; i++) {
        Span delta = span_of(PyTuple_GET_ITEM(deltas, i));
        has_memory = patch(&text, base, delta, (size_t)patched_size(delta, base.size), &spare);
        base = (Span){text.data, text.size};
    }
    free(spare.data);
    if (has_memory)
        write_patched(PyBytes_AS_STRING(result), base, span_of(PyTuple_GET_ITEM(deltas, count - 1)));
    free(text.data);
    if (released)
        PyEval_RestoreThread(released);
    if (has_memory)
        return result;
    Py_DECREF(result);
    return PyErr_NoMemory();
}
