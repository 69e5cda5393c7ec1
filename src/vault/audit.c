#include "vault/audit.h"

#include <inttypes.h>

#include "vault/db.h"

enum {
	SEALS_AT_ONCE = 256
};

ks_status
ks_audit_hash(const ks_audit_entry *entry, ks_bytes previous, ks_digest *hash, ks_error *err)
{
	KS_AUTO(ks_buf) encoded = {0};

	ks_buf_add_string(&encoded, "audit");
	ks_buf_add_field(&encoded, previous);
	ks_buf_add_uint(&encoded, (uint64_t)entry->seq, 8);
	ks_buf_add_string(&encoded, entry->time);
	ks_buf_add_string(&encoded, entry->actor);
	ks_buf_add_string(&encoded, entry->action);
	ks_buf_add_string(&encoded, entry->detail);
	KS_TRY(ks_buf_check(&encoded, err));
	return ks_hash_bytes(KS_HASH_SHA256, ks_buf_bytes(&encoded), hash, err);
}

ks_status
ks_audit_head(ks_store *store, int64_t *seq, ks_digest *hash, ks_error *err)
{
	KS_AUTO(ks_cursor) cursor = {0};

	*seq = 0;
	hash->len = 0;
	KS_TRY(ks_db_query(store, "SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1", NULL,
	                   &cursor, err));
	if (!cursor.has_row)
		return KS_OK;
	*seq = ks_cursor_number(&cursor, 0);
	if (ks_cursor_bytes(&cursor, 1).len != KS_SHA256_SIZE || *seq == INT64_MAX)
		return ks_fail(err, KS_ERR_TAMPERED, "the last entry of the audit log is damaged");
	hash->len = KS_SHA256_SIZE;
	memcpy(hash->data, ks_cursor_bytes(&cursor, 1).data, hash->len);
	return KS_OK;
}

ks_status
ks_audit_append(ks_store *store, const ks_audit_entry *entry, ks_error *err)
{
	KS_AUTO(ks_buf) seal = {0};
	ks_audit_entry e = *entry;
	ks_digest previous, hash;

	KS_TRY(ks_audit_head(store, &e.seq, &previous, err));
	e.seq++;
	KS_TRY(ks_audit_hash(&e, ks_digest_bytes(&previous), &hash, err));
	KS_TRY(ks_seal_all(&store->sealer, ks_digest_bytes(&hash), &seal, err));
	KS_TRY(ks_db_run(store, "INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?, ?)",
	                 DB_VALUES(DB_NUMBER(e.seq), DB_TEXT(e.time), DB_TEXT(e.actor),
	                           DB_TEXT(e.action), DB_TEXT(e.detail),
	                           DB_BLOB(ks_digest_bytes(&hash)), DB_BLOB(ks_buf_bytes(&seal))),
	                 err));
	if (sqlite3_changes(store->db) != 1)
		return ks_fail(err, KS_ERR_VAULT, "%s did not take the audit entry", store->path);
	return KS_OK;
}

ks_status
ks_audit_each(ks_store *store, const ks_audit_filter *filter, ks_audit_visitor *visit,
              void *context, ks_error *err)
{
	KS_AUTO(ks_cursor) cursor = {0};

	KS_TRY(ks_db_query(
	    store,
	    "SELECT seq, time, actor, action, detail, hash, seal FROM audit WHERE seq > ?1 "
	    "AND (?2 IS NULL OR action = ?2) AND (?3 IS NULL OR instr(detail, ?3)) "
	    "ORDER BY seq LIMIT ?4",
	    DB_VALUES(DB_NUMBER(filter->after > 0 ? filter->after : INT64_MIN),
	              DB_TEXT(filter->action), DB_TEXT(filter->text),
	              DB_NUMBER(filter->limit > 0 ? filter->limit : -1)),
	    &cursor, err));
	while (cursor.has_row) {
		const ks_audit_entry entry = {
		    ks_cursor_number(&cursor, 0), ks_cursor_text(&cursor, 1),
		    ks_cursor_text(&cursor, 2),   ks_cursor_text(&cursor, 3),
		    ks_cursor_text(&cursor, 4),   ks_cursor_bytes(&cursor, 5),
		    ks_cursor_bytes(&cursor, 6)};

		KS_TRY(visit(context, &entry, err));
		KS_TRY(ks_cursor_next(&cursor, err));
	}
	return KS_OK;
}

typedef struct {
	ks_store *store;
	ks_bytes known; /* emptied once it is found */
	int64_t count;
	ks_digest head;
	ks_buf hashes; /* whose seals are not checked yet */
	ks_buf seals;
} walk;

static void
walk_clear(walk *w)
{
	ks_buf_clear(&w->hashes);
	ks_buf_clear(&w->seals);
}

static ks_status
check_seals(walk *w, ks_error *err)
{
	const size_t pending = w->hashes.len / KS_SEAL_SIZE;
	KS_AUTO(ks_buf) right = {0};

	if (w->hashes.failed || w->seals.failed)
		return ks_fail_memory(err);
	if (pending > 0)
		KS_TRY(ks_seal_all(&w->store->sealer, ks_buf_bytes(&w->hashes), &right, err));
	for (size_t i = 0; i < pending; i++) {
		const ks_bytes stored = {w->seals.data + i * KS_SEAL_SIZE, KS_SEAL_SIZE};
		char seq[24];

		snprintf(seq, sizeof(seq), "%" PRId64, w->count - (int64_t)(pending - 1 - i));
		KS_TRY(ks_seal_compare(right.data + i * KS_SEAL_SIZE, stored, "audit entry", seq,
		                       err));
	}
	ks_buf_truncate(&w->hashes, 0);
	ks_buf_truncate(&w->seals, 0);
	return KS_OK;
}

static ks_status
check_entry(void *context, const ks_audit_entry *entry, ks_error *err)
{
	walk *w = context;
	ks_digest hash;

	if (entry->seq != ++w->count)
		return ks_fail(err, KS_ERR_TAMPERED, "audit entry %" PRId64 " was removed or moved",
		               w->count);
	KS_TRY(ks_audit_hash(entry, ks_digest_bytes(&w->head), &hash, err));
	if (!ks_bytes_equal(ks_digest_bytes(&hash), entry->hash) || entry->seal.len != KS_SEAL_SIZE)
		return ks_fail(err, KS_ERR_TAMPERED,
		               "audit entry %" PRId64
		               " does not fit the chain: it was edited or reordered, "
		               "or one before it was removed",
		               w->count);
	w->head = hash;
	if (ks_bytes_equal(entry->hash, w->known))
		w->known = KS_NO_BYTES;
	ks_buf_add_bytes(&w->hashes, entry->hash);
	ks_buf_add_bytes(&w->seals, entry->seal);
	return w->count % SEALS_AT_ONCE == 0 ? check_seals(w, err) : KS_OK;
}

ks_status
ks_audit_check(ks_store *store, ks_bytes known, int64_t *count, ks_digest *head, ks_error *err)
{
	static const ks_audit_filter all = {0};
	KS_AUTO(walk) w = {.store = store, .known = known};

	KS_TRY(ks_audit_each(store, &all, check_entry, &w, err));
	KS_TRY(check_seals(&w, err));
	if (w.count == 0)
		return ks_fail(err, KS_ERR_TAMPERED,
		               "the audit log is empty: its entries were removed");
	if (w.known.len > 0)
		return ks_fail(
		    err, KS_ERR_TAMPERED,
		    "no audit entry has that head: the log was cut off after entry %" PRId64
		    ", or the head is another vault's",
		    w.count);
	*count = w.count;
	*head = w.head;
	return KS_OK;
}
