#include "windows.h"

const struct error *window_of_table(struct db *db, const char *table, struct window *span)
{
    struct rows rows;

    /* Asked for together, the two would take a scan. */
    TRY(QUERY0(
        db, &rows,
        format("SELECT (SELECT MIN(seq) FROM %s), (SELECT MAX(seq) FROM %s)", table, table)));
    *span = (struct window){rows.cells[0].integer, rows.cells[1].integer};
    return NULL;
}

void windows_skip_through(struct windows *windows, bool backwards, int64_t seq)
{
    struct window *left = &windows->left;

    if (backwards ? seq <= left->first : seq >= left->last)
        *left = (struct window){1, 0};
    else if (backwards && seq <= left->last)
        left->last = seq - 1;
    else if (!backwards && seq >= left->first)
        left->first = seq + 1;
}

bool window_next(struct windows *windows, bool backwards, struct window *window)
{
    *window = windows->left;
    if (window->first > window->last)
        return false;
    if (windows->width && window->last - window->first >= windows->width) {
        if (backwards)
            window->first = window->last - windows->width + 1;
        else
            window->last = window->first + windows->width - 1;
    }
    windows_skip_through(windows, backwards, backwards ? window->first : window->last);
    return true;
}
