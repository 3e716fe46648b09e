#include "postern/store/bulk.h"

#include "driver.h"

const struct error *store_in_bulk(struct db *db, bulk_work *work, void *argument)
{
    TRY(store_begin(db));

    const struct store *store = db->store;
    const struct error *err =
        store->driver->in_bulk(store->handle, db->transaction, work, argument);
    if (!err)
        return store_commit(db);
    store_rollback(db);
    return err;
}
