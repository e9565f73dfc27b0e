/* compiled.pyi says what each function does. */

#include "kernel.h"

static PyMethodDef functions[] = {
    {"patched_size", (PyCFunction)(void (*)(void))py_patched_size, METH_FASTCALL, NULL},
    {"apply_chain", py_apply_chain, METH_VARARGS, NULL},
    {"lines_written", py_lines_written, METH_O, NULL},
    {"diff_sorted", py_diff_sorted, METH_VARARGS, NULL},
    {"matching_runs", py_matching_runs, METH_VARARGS, NULL},
    {"first_unsound", py_first_unsound, METH_VARARGS, NULL},
    {"split_revisions", py_split_revisions, METH_VARARGS, NULL},
    {"create_files", py_create_files, METH_VARARGS, NULL},
    {"can_sync_whole", py_can_sync_whole, METH_O, NULL},
    {"sync_whole", py_sync_whole, METH_VARARGS, NULL},
    {"glance", py_glance, METH_VARARGS, NULL},
    {"read_files", py_read_files, METH_VARARGS, NULL},
    {"whole_entries", py_whole_entries, METH_VARARGS, NULL},
    {"packed_chunks", py_packed_chunks, METH_VARARGS, NULL},
    {"frame_files", py_frame_files, METH_VARARGS, NULL},
    {"paths_written", py_paths_written, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_methods = functions};

PyMODINIT_FUNC PyInit_compiled(void)
{
    return PyModuleDef_Init(&definition);
}
