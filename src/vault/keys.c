#include "vault/keys.h"

#include "vault/db.h"

/* In the order of ks_row_members. */
#define SEALED_COLUMNS \
	"id, replaced, kind, device, format, type, length, kcv, batch, state, station, " \
	"attributes, " \
	"shared, object, wrapped"
#define SELECT_ROW "SELECT " SEALED_COLUMNS ", seal, seq FROM keys"
#define IS_KEY "kind <> 2" /* KS_ENTRY_DEVICE */

enum {
	AFTER = KS_BY_COUNT,
	DEVICE,
	PARAMETERS
};

/* A selection as SQL. */
typedef struct {
	ks_buf where;
	ks_buf lists[KS_BY_COUNT];
	ks_db_value values[PARAMETERS + 1];
	ks_buf sql;
} filter;

static void
filter_clear(filter *f)
{
	ks_buf_clear(&f->where);
	ks_buf_clear(&f->sql);
	for (size_t i = 0; i < KS_BY_COUNT; i++)
		ks_buf_clear(&f->lists[i]);
}

ks_status
ks_selection_add(ks_selection *selection, ks_selector by, const char *value, ks_error *err)
{
	if (selection->values[by] == NULL)
		selection->values[by] = ks_value_new_array();
	return ks_value_push(selection->values[by], ks_value_new_text(value)) ? KS_OK
	                                                                      : ks_fail_memory(err);
}

void
ks_selection_clear(ks_selection *selection)
{
	for (size_t i = 0; i < KS_BY_COUNT; i++)
		ks_value_free(KS_TAKE(selection->values[i]));
}

static ks_status
make_filter(const ks_selection *selection, filter *f, ks_error *err)
{
	static const char *const columns[KS_BY_COUNT] = {"batch", "device", "id", "state"};
	/* Without statistics SQLite may search a whole batch for one device; "+" rules that index
	 * out. */
	const bool narrow =
	    selection->values[KS_BY_DEVICE] != NULL || selection->values[KS_BY_ID] != NULL;

	ks_buf_add_text(&f->where, " WHERE 1");
	for (size_t i = 0; i < PARAMETERS; i++)
		f->values[i] = (ks_db_value)DB_TEXT("");
	for (size_t i = 0; i < KS_BY_COUNT; i++) {
		const ks_value *list = selection->values[i];
		const char *plus = i == KS_BY_BATCH && narrow ? "+" : "";

		if (ks_value_count(list) == 1) {
			ks_buf_printf(&f->where, " AND %s%s = ?%zu", plus, columns[i], i + 1);
			f->values[i].text = ks_value_text(ks_value_at(list, 0));
		} else if (list != NULL) {
			ks_buf_printf(&f->where, " AND %s%s IN (SELECT value FROM json_each(?%zu))",
			              plus, columns[i], i + 1);
			KS_TRY(ks_value_write(list, false, &f->lists[i], err));
			f->values[i].text = ks_buf_text(&f->lists[i]);
		}
	}
	if (selection->after != NULL) {
		ks_buf_printf(&f->where, " AND id > ?%d", AFTER + 1);
		f->values[AFTER].text = selection->after;
	}
	if (selection->without_retired)
		ks_buf_add_text(&f->where, " AND state <> '" KS_STATE_RETIRED "'");
	if (selection->without_keyless_devices)
		ks_buf_add_text(&f->where, " AND " IS_KEY);
	return ks_buf_check(&f->where, err);
}

static ks_status
query(ks_store *store, filter *f, const char *before, const char *after, ks_cursor *cursor,
      ks_error *err)
{
	ks_buf_truncate(&f->sql, 0);
	ks_buf_add_text(&f->sql, before);
	ks_buf_add_bytes(&f->sql, ks_buf_bytes(&f->where));
	ks_buf_add_text(&f->sql, after);
	KS_TRY(ks_buf_check(&f->sql, err));
	return ks_db_query(store, ks_buf_text(&f->sql), f->values, cursor, err);
}

static void
read_row(const ks_cursor *cursor, ks_row *row)
{
	for (int i = 0; i < KS_ROW_MEMBERS; i++) {
		void *member = (char *)row + ks_row_members[i].offset;

		if (ks_row_members[i].type == KS_ROW_TEXT)
			*(const char **)member = ks_cursor_text(cursor, i);
		else if (ks_row_members[i].type == KS_ROW_NUMBER)
			*(int64_t *)member = ks_cursor_number(cursor, i);
		else
			*(ks_bytes *)member = ks_cursor_bytes(cursor, i);
	}
	row->seal = ks_cursor_bytes(cursor, KS_ROW_MEMBERS);
	row->seq = ks_cursor_number(cursor, KS_ROW_MEMBERS + 1);
}

static ks_status
visit_rows(ks_cursor *cursor, ks_row_visitor *visit, void *context, bool *stop, ks_error *err)
{
	while (cursor->has_row && !*stop) {
		ks_row row;

		read_row(cursor, &row);
		KS_TRY(visit(context, &row, stop, err));
		KS_TRY(ks_cursor_next(cursor, err));
	}
	return KS_OK;
}

/* Two cursors and no sort, so that it takes no room however many rows there are. */
static ks_status
visit_by_device(ks_store *store, filter *f, ks_row_visitor *visit, void *context, ks_error *err)
{
	KS_AUTO(ks_cursor) outer = {0};
	bool stop = false;

	KS_TRY(query(store, f, "SELECT seq, device FROM keys", " ORDER BY seq", &outer, err));
	while (outer.has_row && !stop) {
		KS_AUTO(ks_cursor) inner = {0};

		f->values[DEVICE].text = ks_cursor_text(&outer, 1);
		KS_TRY(query(store, f, SELECT_ROW " INDEXED BY keys_by_device",
		             " AND device = ?6 ORDER BY seq", &inner, err));
		if (!inner.has_row)
			return ks_fail(err, KS_ERR_TAMPERED,
			               "the vault's index lacks the device %s; restore a backup",
			               f->values[DEVICE].text);
		if (ks_cursor_number(&inner, KS_ROW_MEMBERS + 1) == ks_cursor_number(&outer, 0))
			KS_TRY(visit_rows(&inner, visit, context, &stop, err));
		ks_cursor_clear(&inner);
		KS_TRY(ks_cursor_next(&outer, err));
	}
	return KS_OK;
}

ks_status
ks_keys_each(ks_store *store, const ks_selection *selection, ks_row_visitor *visit, void *context,
             ks_error *err)
{
	KS_AUTO(filter) f = {0};
	KS_AUTO(ks_cursor) cursor = {0};
	bool stop = false;

	KS_TRY(make_filter(selection, &f, err));
	if (selection->order == KS_ORDER_DEVICE)
		return visit_by_device(store, &f, visit, context, err);
	KS_TRY(query(store, &f, SELECT_ROW,
	             selection->order == KS_ORDER_ID ? " ORDER BY id, replaced" : " ORDER BY seq",
	             &cursor, err));
	return visit_rows(&cursor, visit, context, &stop, err);
}

ks_status
ks_keys_count(ks_store *store, const ks_selection *selection, uint64_t *count, ks_error *err)
{
	KS_AUTO(filter) f = {0};
	KS_AUTO(ks_cursor) cursor = {0};

	KS_TRY(make_filter(selection, &f, err));
	KS_TRY(query(store, &f, "SELECT count(*) FROM keys", "", &cursor, err));
	*count = (uint64_t)ks_cursor_number(&cursor, 0);
	return KS_OK;
}

ks_status
ks_keys_get(ks_store *store, const char *id, ks_row *row, ks_buf *memory, ks_error *err)
{
	KS_AUTO(ks_cursor) cursor = {0};

	*row = (ks_row){0};
	KS_TRY(ks_db_query(store, SELECT_ROW " WHERE id = ? AND replaced = 0",
	                   DB_VALUES(DB_TEXT(id)), &cursor, err));
	if (!cursor.has_row)
		return KS_OK;
	read_row(&cursor, row);
	return ks_row_hold(row, memory, err);
}

ks_status
ks_keys_last(ks_store *store, int64_t *seq, ks_error *err)
{
	return ks_db_number(store, "SELECT max(seq) FROM keys", NULL, seq, err);
}

ks_status
ks_keys_next_replaced(ks_store *store, const char *id, int64_t *replaced, ks_error *err)
{
	return ks_db_number(store, "SELECT min(replaced) - 1 FROM keys WHERE id = ?",
	                    DB_VALUES(DB_TEXT(id)), replaced, err);
}

ks_status
ks_keys_add(ks_store *store, const ks_row *row, bool *added, ks_error *err)
{
	ks_db_value values[KS_ROW_MEMBERS + 2] = {[KS_ROW_MEMBERS] = DB_BLOB(row->seal)};

	for (size_t i = 0; i < KS_ROW_MEMBERS; i++) {
		const void *member = (const char *)row + ks_row_members[i].offset;

		if (ks_row_members[i].type == KS_ROW_TEXT)
			values[i] = (ks_db_value)DB_TEXT(*(const char *const *)member);
		else if (ks_row_members[i].type == KS_ROW_NUMBER)
			values[i] = (ks_db_value)DB_NUMBER(*(const int64_t *)member);
		else
			values[i] = (ks_db_value)DB_BLOB(*(const ks_bytes *)member);
	}
	KS_TRY(ks_db_run(store,
	                 "INSERT OR IGNORE INTO keys (" SEALED_COLUMNS ", seal) "
	                 "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
	                 values, err));
	*added = sqlite3_changes(store->db) == 1;
	return KS_OK;
}

static ks_status
changed_one(const ks_store *store, ks_error *err)
{
	return sqlite3_changes(store->db) == 1
	           ? KS_OK
	           : ks_fail(err, KS_ERR_VAULT, "%s did not take a change to a key", store->path);
}

ks_status
ks_keys_update(ks_store *store, const ks_row *row, ks_error *err)
{
	const ks_db_value *values = DB_VALUES(
	    DB_NUMBER(row->seq), DB_TEXT(row->state), DB_TEXT(row->station), DB_BLOB(row->object),
	    DB_BLOB(row->wrapped), DB_BLOB(row->seal), DB_NUMBER(row->replaced));

	/* Naming `replaced` would have SQLite rewrite the index each time. */
	KS_TRY(ks_db_run(store,
	                 "UPDATE keys SET state = ?2, station = ?3, object = ?4, wrapped = ?5, "
	                 "seal = ?6 WHERE seq = ?1",
	                 values, err));
	KS_TRY(changed_one(store, err));
	if (row->replaced == 0)
		return KS_OK;
	return ks_db_run(store, "UPDATE keys SET replaced = ?7 WHERE seq = ?1", values, err);
}

ks_status
ks_keys_delete(ks_store *store, int64_t seq, ks_error *err)
{
	KS_TRY(ks_db_run(store, "DELETE FROM keys WHERE seq = ?", DB_VALUES(DB_NUMBER(seq)), err));
	return changed_one(store, err);
}

ks_status
ks_shared_put(ks_store *store, const char *json, ks_error *err)
{
	ks_digest digest;

	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, ks_text_bytes(json), &digest, err));
	return ks_db_run(store, "INSERT OR IGNORE INTO shared VALUES (?, ?)",
	                 DB_VALUES(DB_BLOB(ks_digest_bytes(&digest)), DB_TEXT(json)), err);
}

ks_status
ks_shared_get(ks_store *store, ks_bytes digest, ks_buf *json, ks_error *err)
{
	KS_AUTO(ks_cursor) cursor = {0};
	const char *text;
	ks_digest actual;

	KS_TRY(ks_db_query(store, "SELECT attributes FROM shared WHERE digest = ?",
	                   DB_VALUES(DB_BLOB(digest)), &cursor, err));
	text = cursor.has_row ? ks_cursor_text(&cursor, 0) : "";
	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, ks_text_bytes(text), &actual, err));
	if (!ks_bytes_equal(ks_digest_bytes(&actual), digest))
		return ks_fail(
		    err, KS_ERR_TAMPERED,
		    "a key's vendor data is missing or does not match its seal: the vault's "
		    "database was changed outside keysluice; restore a backup");
	ks_buf_add_text(json, text);
	return ks_buf_check(json, err);
}

ks_status
ks_shared_list(ks_store *store, const ks_selection *selection, ks_buf *digests, ks_error *err)
{
	KS_AUTO(filter) f = {0};
	KS_AUTO(ks_cursor) cursor = {0};

	KS_TRY(make_filter(selection, &f, err));
	KS_TRY(query(store, &f, "SELECT DISTINCT shared FROM keys", " AND length(shared) = 32",
	             &cursor, err));
	while (cursor.has_row) {
		ks_buf_add_bytes(digests, ks_cursor_bytes(&cursor, 0));
		KS_TRY(ks_cursor_next(&cursor, err));
	}
	return ks_buf_check(digests, err);
}

ks_status
ks_shared_prune(ks_store *store, ks_error *err)
{
	return ks_db_run(store, "DELETE FROM shared WHERE digest NOT IN (SELECT shared FROM keys)",
	                 NULL, err);
}

ks_status
ks_keys_batches(ks_store *store, ks_value *rows, ks_error *err)
{
	KS_AUTO(ks_cursor) cursor = {0};

	KS_TRY(ks_db_query(
	    store,
	    "SELECT batch, count(*) AS keys, sum(state = 'stored') AS stored, "
	    "sum(state = 'issued') AS issued, sum(state = 'confirmed') AS confirmed, "
	    "sum(state = 'retired') AS retired FROM keys WHERE " IS_KEY " GROUP BY batch",
	    NULL, &cursor, err));
	while (cursor.has_row) {
		ks_value *row = ks_value_push(rows, ks_value_new_object());

		ks_value_set_text(row, "batch", ks_cursor_text(&cursor, 0));
		for (int i = 1; i < sqlite3_column_count(cursor.statement); i++)
			ks_value_set_int(row, sqlite3_column_name(cursor.statement, i),
			                 ks_cursor_number(&cursor, i));
		KS_TRY(ks_cursor_next(&cursor, err));
	}
	return KS_OK;
}
