/* Reading many small revlogs in one call. */

#include "kernel.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Appends the file to `into`, which has room for `largest` more. -1 if it is not read whole. */
static Py_ssize_t read_small(const char *path, char *into, Py_ssize_t largest)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return -1;
    struct stat found;
    bool whole = fstat(descriptor, &found) == 0 && found.st_size <= largest
                 && read(descriptor, into, (size_t)found.st_size) == found.st_size;
    close(descriptor);
    return whole ? (Py_ssize_t)found.st_size : -1;
}

PyObject *py_read_files(PyObject *module, PyObject *args)
{
    PyObject *paths;
    int largest;
    if (!PyArg_ParseTuple(args, "O!i", &PyTuple_Type, &paths, &largest))
        return NULL;
    if (largest <= 0)
        return PyErr_Format(PyExc_ValueError, "the size must be positive");
    Py_ssize_t count = PyTuple_GET_SIZE(paths), done = 0, used = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        char *path; /* this refuses other types, and a NUL */
        if (PyBytes_AsStringAndSize(PyTuple_GET_ITEM(paths, i), &path, NULL) < 0)
            return NULL;
    }
    char *data = PyMem_Malloc(2 * (size_t)largest);
    Py_ssize_t *sizes = PyMem_New(Py_ssize_t, count + 1);
    PyObject *contents = NULL;
    if (data && sizes) {
        Py_BEGIN_ALLOW_THREADS
        for (bool is_inline = true; is_inline && done < count && used < largest; done++) {
            const char *path = PyBytes_AS_STRING(PyTuple_GET_ITEM(paths, done));
            sizes[done] = read_small(path, data + used, largest);
            is_inline = sizes[done] >= 4 && read_i32(data + used) & HEADER_INLINE;
            used += Py_MAX(sizes[done], 0);
        }
        Py_END_ALLOW_THREADS
        contents = PyList_New(done);
    } else
        PyErr_NoMemory();
    const char *at = data;
    for (Py_ssize_t i = 0; contents && i < done; i++) {
        Py_ssize_t size = Py_MAX(sizes[i], 0);
        PyObject *content = PyBytes_FromStringAndSize(at, size);
        at += size;
        if (content)
            PyList_SET_ITEM(contents, i, content);
        else
            Py_CLEAR(contents);
    }
    PyMem_Free(data);
    PyMem_Free(sizes);
    return contents;
}
