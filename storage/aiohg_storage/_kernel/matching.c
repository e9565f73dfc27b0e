/* The twin of `_runs` in _merge/matching.py. It probes at every line, which is quick enough here. */

#include "kernel.h"

#define WINDOW 30000
#define MOST_STEPS 50000000 /* a fraction of a second. Python can be interrupted, and does the rest. */

typedef Py_ssize_t Line;

typedef struct {
    Line old, new, size;
} Run;

typedef struct {
    Line old_start, old_stop, new_start, new_stop;
} Stretch;

/* A line is known by the first place where the new text has it, or as -1 if that lacks it. */
typedef struct {
    Line old_count, new_count, most;
    Line *old, *new;
    Line *places, *first_place; /* where the new text has each line, in ascending order */
    Line *covered;              /* for each diagonal, where its latest run stops */
    Line origin;                /* of `covered`, which moves on so that it need not be cleared */
    Run *best;                  /* the longest runs of the stretch in hand */
    size_t best_count, best_room;
    int64_t steps;
} Finder;

static Line smaller(Line a, Line b)
{
    return a < b ? a : b;
}

/* The slot of a table of the new lines that has this line, or else the empty one that it would. */
static Line *slot_of(PyObject *line, PyObject *new, Line *table, size_t mask)
{
    Span text = span_of(line);
    for (size_t at = (size_t)PyObject_Hash(line) & mask;; at = (at + 1) & mask) {
        if (!table[at])
            return &table[at];
        Span other = span_of(PyList_GET_ITEM(new, table[at] - 1));
        if (other.size == text.size && !memcmp(other.data, text.data, text.size))
            return &table[at];
    }
}

static bool number_lines(Finder *f, PyObject *old, PyObject *new)
{
    size_t size = 4;
    while (size < 2 * (size_t)f->new_count)
        size *= 2;
    Line *table = calloc(size, sizeof(Line));
    if (!table)
        return false;
    for (Line j = 0; j < f->new_count; j++) {
        Line *slot = slot_of(PyList_GET_ITEM(new, j), new, table, size - 1);
        if (!*slot)
            *slot = j + 1;
        f->first_place[f->new[j] = *slot - 1]++;
    }
    for (Line i = 0; i < f->old_count; i++)
        f->old[i] = *slot_of(PyList_GET_ITEM(old, i), new, table, size - 1) - 1;
    free(table);
    for (Line j = 1; j <= f->new_count; j++)
        f->first_place[j] += f->first_place[j - 1];
    for (Line j = f->new_count - 1; j >= 0; j--)
        f->places[--f->first_place[f->new[j]]] = j;
    return true;
}

static bool is_common(const Finder *f, Line line)
{
    return line >= 0 && f->first_place[line + 1] - f->first_place[line] > f->most;
}

static Line agreeing(Finder *f, Line i, Line j, Line limit, int direction)
{
    Line size = 0;
    while (size < limit && f->old[i + size * direction] == f->new[j + size * direction])
        size++;
    f->steps += size;
    return size;
}

static bool note_run(Finder *f, Run run)
{
    if (f->best_count && run.size < f->best[0].size)
        return true;
    if (f->best_count && run.size > f->best[0].size)
        f->best_count = 0;
    if (f->best_count == f->best_room) {
        Run *more = realloc(f->best, (f->best_room = 2 * f->best_room + 16) * sizeof(Run));
        if (!more)
            return false;
        f->best = more;
    }
    f->best[f->best_count++] = run;
    f->steps += 50; /* to sort it, and to bound how many are held */
    return true;
}

static bool probe(Finder *f, Stretch in)
{
    Line lowest = in.old_start ? in.old_start : is_common(f, f->old[0]);
    f->best_count = 0;
    f->origin += f->old_count;
    for (Line i = in.old_start; i < in.old_stop; i++) {
        Line line = f->old[i];
        if (++f->steps > MOST_STEPS)
            return false;
        if (line < 0 || is_common(f, line))
            continue;
        for (Line at = f->first_place[line]; at < f->first_place[line + 1]; at++) {
            Line j = f->places[at], *covered = &f->covered[i - j + f->new_count];
            f->steps++;
            if (j < in.new_start || j >= in.new_stop || *covered > f->origin + i)
                continue;
            Line ahead = agreeing(f, i, j, smaller(in.old_stop - i, in.new_stop - j), 1);
            *covered = f->origin + i + ahead;
            while (is_common(f, f->old[i + ahead - 1]))
                ahead--;
            Line back = agreeing(f, i - 1, j - 1, smaller(i - lowest, j - in.new_start), -1);
            if (!note_run(f, (Run){i - back, j - back, back + ahead}))
                return false;
        }
    }
    return true;
}

static int in_order_of_choice(const void *first, const void *second)
{
    const Run *a = first, *b = second;
    Line order = a->old != b->old ? a->old - b->old : b->new - a->new;
    return (order > 0) - (order < 0);
}

static bool longest(Finder *f, Stretch in, Run *found)
{
    Stretch searched = in;
    searched.old_start = in.old_stop - smaller(in.old_stop - in.old_start, WINDOW);
    if (!probe(f, searched))
        return false;
    Run run = {in.old_start, in.new_start, 0};
    if (f->best_count) {
        Line middle = (searched.old_start + in.old_stop - 1) / 2;
        Line new_middle = (in.new_start + in.new_stop - 1) / 2;
        qsort(f->best, f->best_count, sizeof(Run), in_order_of_choice);
        run = f->best[0];
        for (size_t n = 1; n < f->best_count; n++) {
            Run other = f->best[n];
            Line last = run.size - 1, i = other.old + last;
            if (run.old < other.old && i <= middle && other.new + last > in.new_start)
                run = other;
            else if (other.old == run.old && (run.new + last > new_middle || i == searched.old_start))
                run = other;
        }
    }
    Line room = smaller(in.old_stop - run.old, in.new_stop - run.new) - run.size;
    run.size += agreeing(f, run.old + run.size, run.new + run.size, room, 1);
    *found = run;
    return true;
}

/* Each run uses up a line of both texts, and adds one to the stretches that wait. */
static Line find_runs(Finder *f, Run *runs, Stretch *waiting)
{
    Line count = 0, waits = 0;
    waiting[waits++] = (Stretch){0, f->old_count, 0, f->new_count};
    while (waits) {
        Stretch in = waiting[--waits];
        Run run;
        if (in.old_start == in.old_stop || in.new_start == in.new_stop)
            continue;
        if (!longest(f, in, &run))
            return -1;
        if (!run.size)
            continue;
        runs[count++] = run;
        waiting[waits++] = (Stretch){in.old_start, run.old, in.new_start, run.new};
        waiting[waits++] = (Stretch){run.old + run.size, in.old_stop, run.new + run.size, in.new_stop};
    }
    return count;
}

static bool are_lines(PyObject *list)
{
    for (Line n = 0; n < PyList_GET_SIZE(list); n++)
        if (!PyBytes_CheckExact(PyList_GET_ITEM(list, n)))
            return false;
    return true;
}

static PyObject *as_list(const Run *runs, Line count)
{
    PyObject *list = PyList_New(count);
    for (Line n = 0; list && n < count; n++) {
        PyObject *run = Py_BuildValue("nnn", runs[n].old, runs[n].new, runs[n].size);
        if (run)
            PyList_SET_ITEM(list, n, run);
        else
            Py_CLEAR(list);
    }
    return list;
}

PyObject *py_matching_runs(PyObject *module, PyObject *args)
{
    PyObject *old, *new;
    if (!PyArg_ParseTuple(args, "O!O!", &PyList_Type, &old, &PyList_Type, &new))
        return NULL;
    if (!are_lines(old) || !are_lines(new))
        return PyErr_Format(PyExc_TypeError, "a line must be bytes");
    Line m = PyList_GET_SIZE(old), n = PyList_GET_SIZE(new), count = -1;
    Finder f = {.old_count = m, .new_count = n, .most = n >= 31000 ? n / 1000 : 1000000 / (n + 1)};
    Run *runs = malloc(((size_t)smaller(m, n) + 1) * sizeof(Run));
    Stretch *waiting = malloc(((size_t)smaller(m, n) + 1) * sizeof(Stretch));
    Line *numbers = calloc(2 * (size_t)m + 4 * (size_t)n + 1, sizeof(Line));
    if (runs && waiting && numbers) {
        f.old = numbers;
        f.new = f.old + m;
        f.places = f.new + n;
        f.first_place = f.places + n;
        f.covered = f.first_place + n + 1;
        if (number_lines(&f, old, new)) {
            /* Taking the lock back may mean waiting for it, which short work is not worth. */
            PyThreadState *released = m + n > 4000 ? PyEval_SaveThread() : NULL;
            count = find_runs(&f, runs, waiting);
            if (released)
                PyEval_RestoreThread(released);
        }
    }
    PyObject *found = count < 0 ? Py_NewRef(Py_None) : as_list(runs, count);
    free(f.best);
    free(numbers);
    free(waiting);
    free(runs);
    return found;
}
