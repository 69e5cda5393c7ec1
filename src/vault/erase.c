#include "vault/erase.h"

#include "vault/db.h"

ks_status
ks_erase_audit_after(ks_store *store, int64_t seq, ks_error *err)
{
	return ks_db_run(store, "DELETE FROM audit WHERE seq > ?", DB_VALUES(DB_NUMBER(seq)), err);
}

/* secure_delete wipes a row where it is now, but not the copies that moving it left in pages. */
ks_status
ks_erase_remains(ks_store *store, ks_error *err)
{
	int64_t busy;

	KS_TRY(ks_db_run(store, "VACUUM", NULL, err));
	KS_TRY(ks_db_number(store, "PRAGMA wal_checkpoint(TRUNCATE)", NULL, &busy, err));
	return busy == 0 ? KS_OK
	                 : ks_fail(err, KS_ERR_BUSY, "another command is reading the vault");
}
