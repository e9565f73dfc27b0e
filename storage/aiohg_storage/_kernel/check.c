/* The twin of `first_unsound` in _history/soundness.py: rebuild a batch of texts, and hash them. */

#include "kernel.h"

#include <openssl/evp.h>

enum { SOUND = -1, OUT_OF_MEMORY = -2, NO_SHA1 = -3 };
enum { NO_BASE = -1, GIVEN_BASE = -2 };

typedef struct {
    Py_ssize_t base;     /* an earlier item, or one of the above */
    Py_ssize_t last_use; /* the last item that is a delta against this one, or else itself */
    Span given, data;
    const char *p1, *p2, *node;
    Span result;
    Text text; /* which holds the result, unless that is `data` */
} Item;

static bool read_item(PyObject *tuple, Item *items, Py_ssize_t number)
{
    PyObject *base, *data, *nodes[3];
    Item *item = &items[number];
    if (!PyTuple_Check(tuple) ||
        !PyArg_ParseTuple(tuple, "OSSSS", &base, &data, &nodes[0], &nodes[1], &nodes[2]))
        return false;
    for (int i = 0; i < 3; i++)
        if (PyBytes_GET_SIZE(nodes[i]) != NODE_SIZE)
            return false;
    item->data = span_of(data);
    item->p1 = PyBytes_AS_STRING(nodes[0]);
    item->p2 = PyBytes_AS_STRING(nodes[1]);
    item->node = PyBytes_AS_STRING(nodes[2]);
    item->last_use = number;
    if (base == Py_None) {
        item->base = NO_BASE;
    } else if (PyBytes_Check(base)) {
        item->base = GIVEN_BASE;
        item->given = span_of(base);
    } else {
        item->base = PyLong_AsSsize_t(base);
        if (item->base < 0 || item->base >= number)
            return false;
        items[item->base].last_use = number;
    }
    return true;
}

static bool hash(EVP_MD_CTX *context, const Item *item, unsigned char *digest)
{
    bool in_order = memcmp(item->p1, item->p2, NODE_SIZE) < 0;
    return EVP_DigestInit_ex(context, NULL, NULL) &&
           EVP_DigestUpdate(context, in_order ? item->p1 : item->p2, NODE_SIZE) &&
           EVP_DigestUpdate(context, in_order ? item->p2 : item->p1, NODE_SIZE) &&
           EVP_DigestUpdate(context, item->result.data, item->result.size) &&
           EVP_DigestFinal_ex(context, digest, NULL);
}

/* Returns SOUND, the item's own number if it is not, or OUT_OF_MEMORY. */
static Py_ssize_t rebuild(Item *items, Py_ssize_t number, bool is_manifest, Text *spare)
{
    Item *item = &items[number];
    if (item->base == NO_BASE) {
        item->result = item->data;
        return !is_manifest || lines_are_sound(item->data, 0, item->data.size) ? SOUND : number;
    }
    Item *earlier = item->base == GIVEN_BASE ? NULL : &items[item->base];
    Span base = earlier ? earlier->result : item->given;
    int64_t size = patched_size(item->data, base.size);
    if (size < 0 || (is_manifest && !cuts_between_lines(base, item->data)))
        return number;
    if (earlier && earlier->last_use == number) { /* so it can be edited in place */
        item->text = earlier->text;
        earlier->text = (Text){0};
    }
    if (!patch(&item->text, base, item->data, (size_t)size, spare))
        return OUT_OF_MEMORY;
    item->result = (Span){item->text.data, item->text.size};
    return !is_manifest || written_lines_are_sound(item->result, item->data) ? SOUND : number;
}

static void release(Text *text, Text *spare)
{
    if (text->data) {
        free(spare->data);
        *spare = *text;
        *text = (Text){0};
    }
}

static Py_ssize_t first_unsound(Item *items, Py_ssize_t count, bool are_manifests)
{
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    Py_ssize_t found = context && EVP_DigestInit_ex(context, EVP_sha1(), NULL) ? SOUND : NO_SHA1;
    Text spare = {0};
    for (Py_ssize_t number = 0; number < count && found == SOUND; number++) {
        unsigned char digest[EVP_MAX_MD_SIZE];
        Item *item = &items[number];
        if ((found = rebuild(items, number, are_manifests, &spare)) != SOUND)
            break;
        if (!hash(context, item, digest))
            found = NO_SHA1;
        else if (memcmp(digest, item->node, NODE_SIZE))
            found = number;
        if (item->last_use == number)
            release(&item->text, &spare);
    }
    for (Py_ssize_t number = 0; number < count; number++)
        free(items[number].text.data);
    free(spare.data);
    EVP_MD_CTX_free(context);
    return found;
}

PyObject *py_first_unsound(PyObject *module, PyObject *args)
{
    PyObject *batch; /* tuples all the way down, so that no other thread can change it */
    int are_manifests;
    if (!PyArg_ParseTuple(args, "O!p", &PyTuple_Type, &batch, &are_manifests))
        return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(batch), found;
    Item *items = calloc((size_t)count + 1, sizeof(Item));
    if (!items)
        return PyErr_NoMemory();
    for (Py_ssize_t number = 0; number < count; number++)
        if (!read_item(PyTuple_GET_ITEM(batch, number), items, number)) {
            free(items);
            return PyErr_Format(PyExc_TypeError, "item %zd of the batch is malformed", number);
        }
    Py_BEGIN_ALLOW_THREADS
    found = first_unsound(items, count, are_manifests);
    Py_END_ALLOW_THREADS
    free(items);
    if (found == OUT_OF_MEMORY)
        return PyErr_NoMemory();
    if (found == NO_SHA1)
        return PyErr_Format(PyExc_RuntimeError, "OpenSSL would not compute SHA-1");
    return found == SOUND ? Py_NewRef(Py_None) : PyLong_FromSsize_t(found);
}
