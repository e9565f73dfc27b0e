/* What the kernel's files share. Every input may come from a stranger. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define NODE_SIZE 20
#define HUNK_SIZE 12
#define HEADER_INLINE 0x10000

typedef struct {
    const char *data;
    size_t size;
} Span;

/* A text that can be edited. */
typedef struct {
    char *data;
    size_t size, capacity;
} Text;

/* Replaces base[start:end] with `added`. */
typedef struct {
    size_t start, end;
    Span added;
} Hunk;

static inline int32_t read_i32(const char *at)
{
    const unsigned char *bytes = (const unsigned char *)at;
    return (int32_t)((uint32_t)bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3]);
}

static inline void write_i32(char *at, size_t value)
{
    for (int i = 0; i < 4; i++)
        at[i] = (char)(value >> (24 - 8 * i) & 0xFF);
}

static inline Span span_of(PyObject *bytes)
{
    return (Span){PyBytes_AS_STRING(bytes), (size_t)PyBytes_GET_SIZE(bytes)};
}

/* delta.c. Only `patched_size` checks a delta. The rest take one that has passed it. */
int64_t patched_size(Span delta, size_t base_size);
bool next_hunk(Span *rest, Hunk *hunk);
bool patch(Text *text, Span base, Span delta, size_t size, Text *spare);
PyObject *py_patched_size(PyObject *module, PyObject *const *args, Py_ssize_t count);
PyObject *py_apply_chain(PyObject *module, PyObject *args);

/* manifest.c */
bool cuts_between_lines(Span base, Span delta);
bool lines_are_sound(Span text, size_t start, size_t end);
bool written_lines_are_sound(Span text, Span delta);
PyObject *py_lines_written(PyObject *module, PyObject *delta);
PyObject *py_diff_sorted(PyObject *module, PyObject *args);

/* check.c */
PyObject *py_first_unsound(PyObject *module, PyObject *args);

/* matching.c */
PyObject *py_matching_runs(PyObject *module, PyObject *args);

/* changegroup.c */
PyObject *py_split_revisions(PyObject *module, PyObject *args);

/* files.c */
PyObject *py_create_files(PyObject *module, PyObject *args);
PyObject *py_can_sync_whole(PyObject *module, PyObject *path);
PyObject *py_glance(PyObject *module, PyObject *args);
PyObject *py_sync_whole(PyObject *module, PyObject *args);

/* reading.c */
PyObject *py_read_files(PyObject *module, PyObject *args);

/* inline.c */
PyObject *py_whole_entries(PyObject *module, PyObject *args);
PyObject *py_packed_chunks(PyObject *module, PyObject *args);
PyObject *py_frame_files(PyObject *module, PyObject *args);

/* paths.c */
PyObject *py_paths_written(PyObject *module, PyObject *chunks);
