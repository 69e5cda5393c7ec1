#include "vault/row.h"

#define TABLE "keys"
#define MEMBER(type, name) \
	{ \
		KS_ROW_##type, offsetof(ks_row, name) \
	}

const ks_row_member ks_row_members[KS_ROW_MEMBERS] = {
    MEMBER(TEXT, id),       MEMBER(NUMBER, replaced), MEMBER(NUMBER, kind),
    MEMBER(TEXT, device),   MEMBER(TEXT, format),     MEMBER(TEXT, type),
    MEMBER(NUMBER, length), MEMBER(TEXT, kcv),        MEMBER(TEXT, batch),
    MEMBER(TEXT, state),    MEMBER(TEXT, station),    MEMBER(TEXT, attributes),
    MEMBER(BYTES, shared),  MEMBER(BYTES, object),    MEMBER(BYTES, wrapped),
};

void
ks_row_encode(const ks_row *row, ks_buf *out)
{
	ks_buf_add_string(out, TABLE);
	for (size_t i = 0; i < KS_ROW_MEMBERS; i++) {
		const void *member = (const char *)row + ks_row_members[i].offset;

		if (ks_row_members[i].type == KS_ROW_TEXT)
			ks_buf_add_string(out, *(const char *const *)member);
		else if (ks_row_members[i].type == KS_ROW_NUMBER)
			ks_buf_add_uint(out, (uint64_t) * (const int64_t *)member, 8);
		else
			ks_buf_add_field(out, *(const ks_bytes *)member);
	}
}

bool
ks_row_decode(ks_bytes encoded, ks_row *row)
{
	const char *table;
	bool whole = ks_bytes_take_string(&encoded, &table) && ks_streq(table, TABLE);

	for (size_t i = 0; whole && i < KS_ROW_MEMBERS; i++) {
		void *member = (char *)row + ks_row_members[i].offset;

		if (ks_row_members[i].type == KS_ROW_TEXT)
			whole = ks_bytes_take_string(&encoded, member);
		else if (ks_row_members[i].type == KS_ROW_NUMBER)
			whole = ks_bytes_take_uint(&encoded, 8, member);
		else
			whole = ks_bytes_take_field(&encoded, member);
	}
	row->seal = encoded;
	return whole;
}

ks_status
ks_row_seal(const ks_sealer *sealer, ks_row *row, ks_buf *seal, ks_error *err)
{
	KS_AUTO(ks_buf) encoded = {0};

	ks_row_encode(row, &encoded);
	ks_buf_truncate(seal, 0);
	KS_TRY(ks_seal(sealer, &encoded, seal, err));
	row->seal = ks_buf_bytes(seal);
	return KS_OK;
}

ks_status
ks_row_check(const ks_sealer *sealer, const ks_row *row, ks_error *err)
{
	KS_AUTO(ks_buf) encoded = {0};

	ks_row_encode(row, &encoded);
	return ks_seal_check(sealer, &encoded, row->seal, "the key", row->id, err);
}

ks_status
ks_row_hold(ks_row *row, ks_buf *memory, ks_error *err)
{
	ks_buf_truncate(memory, 0);
	ks_row_encode(row, memory);
	ks_buf_add_bytes(memory, row->seal);
	return !memory->failed && ks_row_decode(ks_buf_bytes(memory), row) ? KS_OK
	                                                                   : ks_fail_memory(err);
}
