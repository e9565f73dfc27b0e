/* The twin of the checks in _history/manifest.py. A line is `PATH \0 NODE-HEX [x|l] \n`. */

#include "kernel.h"

#define HEX_SIZE (2 * NODE_SIZE)

static int hex_value(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

/* Take one line off the front. Its node's digits follow the path and its NUL. */
static bool next_line(Span *rest, Span *path)
{
    const char *nul = memchr(rest->data, '\0', rest->size);
    if (!nul || nul == rest->data || memchr(rest->data, '\n', (size_t)(nul - rest->data)))
        return false;
    *path = (Span){rest->data, (size_t)(nul - rest->data)};
    size_t at = path->size + 1 + HEX_SIZE;
    if (at >= rest->size)
        return false;
    for (int i = 1; i <= HEX_SIZE; i++)
        if (hex_value(nul[i]) < 0)
            return false;
    if (rest->data[at] == 'x' || rest->data[at] == 'l')
        at++;
    if (at >= rest->size || rest->data[at] != '\n')
        return false;
    rest->data += at + 1;
    rest->size -= at + 1;
    return true;
}

static bool precedes(Span a, Span b)
{
    int order = memcmp(a.data, b.data, a.size < b.size ? a.size : b.size);
    return order < 0 || (order == 0 && a.size < b.size);
}

/* Without a NUL, the text is unsound elsewhere, and this is what Python's slice gives. */
static Span path_at(Span text, size_t at)
{
    const char *nul = memchr(text.data + at, '\0', text.size - at);
    return (Span){text.data + at, nul ? (size_t)(nul - text.data) - at : text.size - at - 1};
}

/* A stretch of lines, and its order among its neighbours. */
bool lines_are_sound(Span text, size_t start, size_t end)
{
    Span previous = {"", 0}, path;
    if (start) {
        size_t before = start - 1;
        while (before && text.data[before - 1] != '\n')
            before--;
        previous = path_at(text, before);
    }
    for (Span rest = {text.data + start, end - start}; rest.size; previous = path)
        if (!next_line(&rest, &path) || !precedes(previous, path))
            return false;
    return end == text.size || precedes(previous, path_at(text, end));
}

bool cuts_between_lines(Span base, Span delta)
{
    for (Hunk hunk; next_hunk(&delta, &hunk);)
        if ((hunk.start && base.data[hunk.start - 1] != '\n') ||
            (hunk.end && base.data[hunk.end - 1] != '\n'))
            return false;
    return true;
}

/* `text` is what the delta made. */
bool written_lines_are_sound(Span text, Span delta)
{
    size_t removed = 0, added = 0;
    for (Hunk hunk; next_hunk(&delta, &hunk);) {
        size_t start = hunk.start - removed + added;
        if (!lines_are_sound(text, start, start + hunk.added.size))
            return false;
        removed += hunk.end - hunk.start;
        added += hunk.added.size;
    }
    return true;
}

static int append_line(PyObject *found, Span path)
{
    char node[NODE_SIZE];
    const char *hex = path.data + path.size + 1;
    for (int i = 0; i < NODE_SIZE; i++)
        node[i] = (char)(hex_value(hex[2 * i]) << 4 | hex_value(hex[2 * i + 1]));
    PyObject *pair =
        Py_BuildValue("y#y#", path.data, (Py_ssize_t)path.size, node, (Py_ssize_t)NODE_SIZE);
    int status = pair ? PyList_Append(found, pair) : -1;
    Py_XDECREF(pair);
    return status;
}

PyObject *py_lines_written(PyObject *module, PyObject *bytes)
{
    if (!PyBytes_Check(bytes))
        return PyErr_Format(PyExc_TypeError, "a delta must be bytes");
    Span delta = span_of(bytes), path;
    if (patched_size(delta, INT32_MAX) < 0)
        Py_RETURN_NONE;
    PyObject *found = PyList_New(0);
    for (Hunk hunk; found && next_hunk(&delta, &hunk);)
        while (hunk.added.size) {
            bool is_line = next_line(&hunk.added, &path);
            if (!is_line || append_line(found, path) < 0) {
                Py_DECREF(found);
                return is_line ? NULL : Py_NewRef(Py_None);
            }
        }
    return found;
}

static Span line_at(Span text, size_t at)
{
    const char *end = memchr(text.data + at, '\n', text.size - at);
    return (Span){text.data + at, end ? (size_t)(end - text.data) + 1 - at : text.size - at};
}

/* The size of the whole lines that the two have in common from these offsets on. */
static size_t same_lines(Span old, size_t i, Span new, size_t j)
{
    size_t size = 0, limit = old.size - i < new.size - j ? old.size - i : new.size - j;
    for (size_t step = 4096; step; step /= 16)
        while (size + step <= limit && !memcmp(old.data + i + size, new.data + j + size, step))
            size += step;
    while (size && old.data[i + size - 1] != '\n')
        size--;
    return size;
}

/* The twin of `diff_sorted` in _revlog/diff.py. Without `out`, it only measures. */
static size_t diff_sorted(Span old, Span new, char *out)
{
    size_t i = 0, j = 0, size = 0;
    while (i < old.size || j < new.size) {
        size_t same = same_lines(old, i, new, j), old_start = i += same, new_start = j += same;
        for (;;) {
            if (i == old.size || j == new.size) {
                i = old.size, j = new.size;
                break;
            }
            Span old_line = line_at(old, i), new_line = line_at(new, j);
            if (precedes(old_line, new_line))
                i += old_line.size;
            else if (precedes(new_line, old_line))
                j += new_line.size;
            else
                break;
        }
        if (i == old_start && j == new_start)
            break;
        if (out) {
            write_i32(out + size, old_start);
            write_i32(out + size + 4, i);
            write_i32(out + size + 8, j - new_start);
            memcpy(out + size + HUNK_SIZE, new.data + new_start, j - new_start);
        }
        size += HUNK_SIZE + j - new_start;
    }
    return size;
}

PyObject *py_diff_sorted(PyObject *module, PyObject *args)
{
    PyObject *old, *new;
    if (!PyArg_ParseTuple(args, "SS", &old, &new))
        return NULL;
    size_t size = diff_sorted(span_of(old), span_of(new), NULL);
    PyObject *delta = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (delta && size)
        diff_sorted(span_of(old), span_of(new), PyBytes_AS_STRING(delta));
    return delta;
}
