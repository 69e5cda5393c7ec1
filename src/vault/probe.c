#include "vault/probe.h"

#include "vault/db.h"

/* More than an issue writes, so the probe fails first. With secure_delete, freed pages count. */
ks_status
ks_store_probe(ks_store *store, ks_error *err)
{
	KS_TRY(ks_db_run(store, "INSERT OR REPLACE INTO meta VALUES ('probe', zeroblob(65536))",
	                 NULL, err));
	return ks_db_run(store, "DELETE FROM meta WHERE name = 'probe'", NULL, err);
}
