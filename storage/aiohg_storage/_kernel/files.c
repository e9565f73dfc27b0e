/* The twins of the slow loops in _store/new_files.py: creating files, and making them durable. */

#include "kernel.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/vfs.h>
#endif

static bool write_all(int descriptor, Span rest)
{
    while (rest.size) {
        ssize_t written = write(descriptor, rest.data, rest.size);
        if (written <= 0)
            return false;
        rest = (Span){rest.data + written, rest.size - (size_t)written};
    }
    return true;
}

/* After a failure it leaves no file of its own, so that Python can try again and say why. */
static bool create_file(const char *path, Span content, mode_t mode)
{
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (descriptor < 0)
        return false;
    struct stat info;
    bool done = !fstat(descriptor, &info) &&
                ((info.st_mode & 07777) == mode || !fchmod(descriptor, mode)) &&
                write_all(descriptor, content);
    if (!close(descriptor) && done)
        return true;
    unlink(path);
    return false;
}

static bool is_file(PyObject *pair)
{
    if (!PyTuple_Check(pair) || PyTuple_GET_SIZE(pair) != 2)
        return false;
    PyObject *path = PyTuple_GET_ITEM(pair, 0);
    return PyBytes_Check(path) && PyBytes_Check(PyTuple_GET_ITEM(pair, 1)) &&
           strlen(PyBytes_AS_STRING(path)) == span_of(path).size;
}

PyObject *py_create_files(PyObject *module, PyObject *args)
{
    PyObject *files; /* tuples all the way down, so that no other thread can change it */
    int mode;
    if (!PyArg_ParseTuple(args, "O!i", &PyTuple_Type, &files, &mode))
        return NULL;
    Py_ssize_t count = 0, done = 0;
    while (count < PyTuple_GET_SIZE(files) && is_file(PyTuple_GET_ITEM(files, count)))
        count++;
    Py_BEGIN_ALLOW_THREADS
    for (; done < count; done++) {
        PyObject *pair = PyTuple_GET_ITEM(files, done);
        const char *path = PyBytes_AS_STRING(PyTuple_GET_ITEM(pair, 0));
        if (!create_file(path, span_of(PyTuple_GET_ITEM(pair, 1)), (mode_t)mode & 0666))
            break;
    }
    Py_END_ALLOW_THREADS
    return PyLong_FromSsize_t(done);
}

PyObject *py_can_sync_whole(PyObject *module, PyObject *path)
{
    char *name;
    if (PyBytes_AsStringAndSize(path, &name, NULL) < 0)
        return NULL;
#ifdef __linux__
    const uint32_t ext4 = 0xEF53, xfs = 0x58465342, btrfs = 0x9123683E;
    struct statfs info;
    if (!statfs(name, &info)) {
        uint32_t type = (uint32_t)info.f_type;
        return PyBool_FromLong(type == ext4 || type == xfs || type == btrfs);
    }
#endif
    Py_RETURN_FALSE;
}

PyObject *py_sync_whole(PyObject *module, PyObject *args)
{
    int descriptor, result = -1;
    if (!PyArg_ParseTuple(args, "i", &descriptor))
        return NULL;
    errno = ENOSYS;
#ifdef __linux__
    Py_BEGIN_ALLOW_THREADS
    result = syncfs(descriptor);
    Py_END_ALLOW_THREADS
#endif
    return result ? PyErr_SetFromErrno(PyExc_OSError) : Py_NewRef(Py_None);
}

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif

static long long nanoseconds(struct timespec time)
{
    return (long long)((unsigned long long)time.tv_sec * 1000000000 + (unsigned long)time.tv_nsec);
}

/* The twin of `stamp` in _store/disk.py. */
PyObject *py_glance(PyObject *module, PyObject *args)
{
    const char *path;
    int follows;
    struct stat info;
    if (!PyArg_ParseTuple(args, "yp", &path, &follows))
        return NULL;
    if (follows ? stat(path, &info) : lstat(path, &info)) {
        if (errno == ENOENT || errno == ENOTDIR)
            Py_RETURN_NONE;
        return PyErr_SetFromErrnoWithFilenameObject(PyExc_OSError, PyTuple_GET_ITEM(args, 0));
    }
    return Py_BuildValue("KLLL", (unsigned long long)info.st_ino, (long long)info.st_size,
                         nanoseconds(info.st_mtim), nanoseconds(info.st_ctim));
}
