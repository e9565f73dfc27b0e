/* Sending whole inline revlogs. _revlog/index.py and layout.py describe the format.

   Each call covers one batch of small files, and takes a fraction of a millisecond. */

#include "kernel.h"

#define ENTRY_SIZE 64
#define HEADER_GENERALDELTA 0x20000
#define HEADER_DELTA_INFO 0xC0000
#define HARMLESS_FLAGS 0x17C0 /* local ones that change nothing on the wire */

typedef struct {
    const char *raw;
    int32_t base, link, p1, p2;
    int flags;
    Span chunk;
} Entry;

/* False at the end, and where the file is torn. */
static bool next_entry(Span *rest, Entry *entry)
{
    if (rest->size < ENTRY_SIZE)
        return false;
    const char *raw = rest->data;
    int32_t size = read_i32(raw + 8);
    if (size < 0 || (size_t)size > rest->size - ENTRY_SIZE)
        return false;
    *entry = (Entry){raw, read_i32(raw + 16), read_i32(raw + 20), read_i32(raw + 24),
                     read_i32(raw + 28), read_i32(raw + 4) & 0xFFFF, {raw + ENTRY_SIZE, size}};
    *rest = (Span){raw + ENTRY_SIZE + size, rest->size - ENTRY_SIZE - size};
    return true;
}

/* Its length if it is inline, sound, and linked to the first `changesets` alone. Otherwise 0. */
static int32_t whole_length(Span rest, Py_ssize_t changesets)
{
    if (rest.size < ENTRY_SIZE || rest.size > INT32_MAX)
        return 0;
    if ((read_i32(rest.data) & ~(HEADER_GENERALDELTA | HEADER_DELTA_INFO)) != (HEADER_INLINE | 1))
        return 0;
    int32_t rev = 0;
    for (Entry e; next_entry(&rest, &e); rev++) {
        if (e.p1 < -1 || e.p1 >= rev || e.p2 < -1 || e.p2 >= rev || e.base < -1 || e.base > rev)
            return 0;
        if (e.link < 0 || e.link >= changesets)
            return 0;
    }
    return rest.size ? 0 : rev;
}

/* The same, if every chunk can also be sent as it is: no flag to weigh, and no delta to make. */
static int32_t plain_length(Span rest, Py_ssize_t changesets)
{
    int32_t length = whole_length(rest, changesets), rev = 0;
    for (Entry e; length && next_entry(&rest, &e); rev++)
        if (e.flags & ~HARMLESS_FLAGS || e.base == -1 || (e.base == rev && e.p1 != -1))
            return 0;
    return length;
}

static bool is_packed(Span chunk)
{
    return chunk.size && chunk.data[0] != '\0' && chunk.data[0] != 'u';
}

static bool holds_only_bytes(PyObject *tuple)
{
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(tuple); i++)
        if (!PyBytes_Check(PyTuple_GET_ITEM(tuple, i))) {
            PyErr_SetString(PyExc_TypeError, "expected bytes");
            return false;
        }
    return true;
}

PyObject *py_whole_entries(PyObject *module, PyObject *args)
{
    PyObject *content;
    Py_ssize_t changesets;
    if (!PyArg_ParseTuple(args, "Sn", &content, &changesets))
        return NULL;
    Span rest = span_of(content);
    Py_ssize_t length = whole_length(rest, changesets);
    if (!length)
        Py_RETURN_NONE;
    PyObject *entries = PyBytes_FromStringAndSize(NULL, length * ENTRY_SIZE);
    if (!entries)
        return NULL;
    char *at = PyBytes_AS_STRING(entries);
    for (Entry e; next_entry(&rest, &e); at += ENTRY_SIZE)
        memcpy(at, e.raw, ENTRY_SIZE);
    memset(PyBytes_AS_STRING(entries), 0, 4);
    return entries;
}

PyObject *py_packed_chunks(PyObject *module, PyObject *args)
{
    PyObject *contents;
    Py_ssize_t changesets;
    if (!PyArg_ParseTuple(args, "O!n", &PyTuple_Type, &contents, &changesets)
        || !holds_only_bytes(contents))
        return NULL;
    PyObject *chunks = PyList_New(0);
    for (Py_ssize_t i = 0; chunks && i < PyTuple_GET_SIZE(contents); i++) {
        Span rest = span_of(PyTuple_GET_ITEM(contents, i));
        if (!plain_length(rest, changesets))
            continue;
        for (Entry e; chunks && next_entry(&rest, &e);) {
            if (!is_packed(e.chunk))
                continue;
            PyObject *chunk = PyBytes_FromStringAndSize(e.chunk.data, e.chunk.size);
            if (!chunk || PyList_Append(chunks, chunk) < 0)
                Py_CLEAR(chunks);
            Py_XDECREF(chunk);
        }
    }
    return chunks;
}

typedef struct {
    Span links;         /* the nodes of the changesets */
    PyObject *unpacked; /* what each of `packed_chunks` holds, or None */
    Py_ssize_t taken;
    size_t header_size;
} Framing;

static bool take_chunk(Framing *framing, Span stored, Span *chunk)
{
    if (!is_packed(stored)) {
        bool marked = stored.size && stored.data[0] == 'u';
        *chunk = (Span){stored.data + marked, stored.size - marked};
        return true;
    }
    if (framing->taken == PyTuple_GET_SIZE(framing->unpacked))
        return false;
    PyObject *item = PyTuple_GET_ITEM(framing->unpacked, framing->taken++);
    if (!PyBytes_Check(item))
        return false;
    *chunk = span_of(item);
    return true;
}

static char *put(char *at, const char *data, size_t size)
{
    memcpy(at, data, size);
    return at + size;
}

/* `nodes` has room for the null node and then each revision's. */
static void write_group(char *at, Span path, Span rest, Framing *framing, const char **nodes)
{
    static const char zeros[NODE_SIZE];
    bool general = read_i32(rest.data) & HEADER_GENERALDELTA;
    write_i32(at, 4 + path.size);
    at = put(at + 4, path.data, path.size);
    *nodes++ = zeros;
    int32_t rev = 0;
    Span chunk = {zeros, 0};
    for (Entry e; next_entry(&rest, &e); rev++) {
        take_chunk(framing, e.chunk, &chunk);
        nodes[rev] = e.raw + 32;
        int32_t base = e.base == rev ? -1 : general ? e.base : rev - 1;
        const char *fields[] = {nodes[rev], nodes[e.p1], nodes[e.p2], nodes[base],
                                framing->links.data + (size_t)e.link * NODE_SIZE};
        size_t before = framing->header_size + (e.base == rev && chunk.size ? HUNK_SIZE : 0);
        memset(at, 0, before);
        write_i32(at, before + chunk.size);
        for (int i = 0; i < 5; i++)
            memcpy(at + 4 + i * NODE_SIZE, fields[i], NODE_SIZE);
        if (before > framing->header_size)
            write_i32(at + before - 4, chunk.size);
        at = put(at + before, chunk.data, chunk.size);
    }
    write_i32(at, 0);
}

static PyObject *frame_file(Span path, Span content, Framing *framing)
{
    int32_t length = plain_length(content, framing->links.size / NODE_SIZE), rev = 0;
    Framing again = *framing;
    bool complete = length > 0;
    uint64_t size = 4 + path.size + 4;
    Span rest = content;
    for (Entry e; length && next_entry(&rest, &e); rev++) {
        Span chunk = {NULL, 0};
        complete &= take_chunk(framing, e.chunk, &chunk);
        size += framing->header_size + (e.base == rev && chunk.size ? HUNK_SIZE : 0) + chunk.size;
    }
    if (!complete || size > INT32_MAX)
        Py_RETURN_NONE;
    const char **nodes = PyMem_New(const char *, (size_t)length + 1);
    PyObject *group = nodes ? PyBytes_FromStringAndSize(NULL, size) : PyErr_NoMemory();
    if (group)
        write_group(PyBytes_AS_STRING(group), path, content, &again, nodes);
    PyMem_Free(nodes);
    return group;
}

PyObject *py_frame_files(PyObject *module, PyObject *args)
{
    PyObject *paths, *contents, *unpacked, *links;
    int has_flags;
    if (!PyArg_ParseTuple(args, "O!O!O!Sp", &PyTuple_Type, &paths, &PyTuple_Type, &contents,
                          &PyTuple_Type, &unpacked, &links, &has_flags)
        || !holds_only_bytes(paths) || !holds_only_bytes(contents))
        return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(paths);
    if (count != PyTuple_GET_SIZE(contents))
        return PyErr_Format(PyExc_ValueError, "each path needs one content");
    Framing framing = {span_of(links), unpacked, 0, 4 + 5 * NODE_SIZE + (has_flags ? 2 : 0)};
    PyObject *groups = PyList_New(count);
    for (Py_ssize_t i = 0; groups && i < count; i++) {
        Span path = span_of(PyTuple_GET_ITEM(paths, i));
        PyObject *group = frame_file(path, span_of(PyTuple_GET_ITEM(contents, i)), &framing);
        if (group)
            PyList_SET_ITEM(groups, i, group);
        else
            Py_CLEAR(groups);
    }
    return groups;
}
