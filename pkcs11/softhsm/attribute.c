/* A key's attributes, to and from templates. */
#include "softhsm/key.h"

#include "softhsm/module.h"

typedef enum {
	FLAG,
	NUMBER,
	FIELD
} attribute_kind;

/* When an attribute may be given or changed (PKCS#11 4.2, table 10). */
typedef enum {
	ALWAYS,
	NEVER,
	WHEN_NEW,
	WHEN_COPIED,
	ONLY_TO_TRUE,
	ONLY_TO_FALSE
} attribute_rule;

enum {
	PUBLIC = 1 << CKO_PUBLIC_KEY,
	PRIVATE = 1 << CKO_PRIVATE_KEY,
	SECRET = 1 << CKO_SECRET_KEY,
	ANY = PUBLIC | PRIVATE | SECRET
};

typedef struct {
	CK_ATTRIBUTE_TYPE type;
	attribute_kind kind;
	/* A key_flag, key_number or key_field. */
	unsigned which;
	attribute_rule rule;
	unsigned classes;
} attribute_row;

static const attribute_row rows[] = {
    {CKA_CLASS, NUMBER, NUMBER_CLASS, WHEN_NEW, ANY},
    {CKA_KEY_TYPE, NUMBER, NUMBER_TYPE, WHEN_NEW, ANY},
    {CKA_VALUE_LEN, NUMBER, NUMBER_LENGTH, WHEN_NEW, SECRET},
    {CKA_KEY_GEN_MECHANISM, NUMBER, NUMBER_GENERATOR, NEVER, ANY},
    {CKA_LABEL, FIELD, FIELD_LABEL, ALWAYS, ANY},
    {CKA_ID, FIELD, FIELD_ID, ALWAYS, ANY},
    {CKA_START_DATE, FIELD, FIELD_START_DATE, ALWAYS, ANY},
    {CKA_END_DATE, FIELD, FIELD_END_DATE, ALWAYS, ANY},
    {CKA_ALLOWED_MECHANISMS, FIELD, FIELD_MECHANISMS, WHEN_NEW, ANY},
    {CKA_SUBJECT, FIELD, FIELD_SUBJECT, ALWAYS, PUBLIC | PRIVATE},
    {CKA_EC_PARAMS, FIELD, FIELD_EC_PARAMS, WHEN_NEW, PUBLIC | PRIVATE},
    {CKA_EC_POINT, FIELD, FIELD_EC_POINT, WHEN_NEW, PUBLIC},
    {CKA_TOKEN, FLAG, KEY_TOKEN, WHEN_COPIED, ANY},
    {CKA_PRIVATE, FLAG, KEY_PRIVATE, WHEN_COPIED, ANY},
    {CKA_SENSITIVE, FLAG, KEY_SENSITIVE, ONLY_TO_TRUE, SECRET | PRIVATE},
    {CKA_EXTRACTABLE, FLAG, KEY_EXTRACTABLE, ONLY_TO_FALSE, SECRET | PRIVATE},
    {CKA_ENCRYPT, FLAG, KEY_ENCRYPT, ALWAYS, SECRET | PUBLIC},
    {CKA_DECRYPT, FLAG, KEY_DECRYPT, ALWAYS, SECRET | PRIVATE},
    {CKA_SIGN, FLAG, KEY_SIGN, ALWAYS, SECRET | PRIVATE},
    {CKA_VERIFY, FLAG, KEY_VERIFY, ALWAYS, SECRET | PUBLIC},
    {CKA_SIGN_RECOVER, FLAG, KEY_SIGN_RECOVER, ALWAYS, PRIVATE},
    {CKA_VERIFY_RECOVER, FLAG, KEY_VERIFY_RECOVER, ALWAYS, PUBLIC},
    {CKA_ALWAYS_AUTHENTICATE, FLAG, KEY_ALWAYS_AUTHENTICATE, WHEN_NEW, PRIVATE},
    {CKA_WRAP, FLAG, KEY_WRAP, ALWAYS, SECRET | PUBLIC},
    {CKA_UNWRAP, FLAG, KEY_UNWRAP, ALWAYS, SECRET | PRIVATE},
    {CKA_DERIVE, FLAG, KEY_DERIVE, ALWAYS, ANY},
    {CKA_WRAP_WITH_TRUSTED, FLAG, KEY_WRAP_WITH_TRUSTED, ONLY_TO_TRUE, SECRET | PRIVATE},
    {CKA_TRUSTED, FLAG, KEY_TRUSTED, NEVER, SECRET | PUBLIC},
    {CKA_LOCAL, FLAG, KEY_LOCAL, NEVER, ANY},
    {CKA_ALWAYS_SENSITIVE, FLAG, KEY_ALWAYS_SENSITIVE, NEVER, SECRET | PRIVATE},
    {CKA_NEVER_EXTRACTABLE, FLAG, KEY_NEVER_EXTRACTABLE, NEVER, SECRET | PRIVATE},
    {CKA_DESTROYABLE, FLAG, KEY_DESTROYABLE, WHEN_COPIED, ANY},
    {CKA_COPYABLE, FLAG, KEY_COPYABLE, ONLY_TO_FALSE, ANY},
    /* Last: SoftHSM takes no attribute after a false one. */
    {CKA_MODIFIABLE, FLAG, KEY_MODIFIABLE, WHEN_COPIED, ANY},
};

_Static_assert(KS_COUNT(rows) + 3 <= KEY_ATTRIBUTES_MAX, "a template must hold every row");

static const attribute_row *
find_row(CK_ATTRIBUTE_TYPE type)
{
	for (size_t i = 0; i < KS_COUNT(rows); i++)
		if (rows[i].type == type)
			return &rows[i];
	return NULL;
}

static bool
applies(const attribute_row *row, const key *k)
{
	const CK_OBJECT_CLASS class = k->numbers[NUMBER_CLASS];

	return class <= CKO_SECRET_KEY && (row->classes >> class & 1);
}

static ks_bytes
content_of(const key *k, const attribute_row *row)
{
	static const CK_BBOOL truth[] = {CK_FALSE, CK_TRUE};

	if (row->kind == FLAG)
		return (ks_bytes){&truth[key_has(k, row->which)], sizeof(CK_BBOOL)};
	if (row->kind == NUMBER)
		return (ks_bytes){(const uint8_t *)&k->numbers[row->which], sizeof(CK_ULONG)};
	return ks_buf_bytes(&k->fields[row->which]);
}

static bool
length_is_valid(const attribute_row *row, size_t len)
{
	if (row->kind != FIELD)
		return len == (row->kind == FLAG ? sizeof(CK_BBOOL) : sizeof(CK_ULONG));
	if (row->which == FIELD_START_DATE || row->which == FIELD_END_DATE)
		return len == 0 || len == sizeof(CK_DATE);
	return row->which != FIELD_MECHANISMS || len % sizeof(CK_MECHANISM_TYPE) == 0;
}

static bool
may_change(const attribute_row *row, ks_bytes content, apply_mode mode)
{
	if (mode == APPLY_CREATE || mode == APPLY_MAKE)
		return row->rule != NEVER;
	if (row->rule == ONLY_TO_TRUE || row->rule == ONLY_TO_FALSE)
		return (content.data[0] != CK_FALSE) == (row->rule == ONLY_TO_TRUE);
	return row->rule == ALWAYS || (row->rule == WHEN_COPIED && mode == APPLY_COPY);
}

static CK_RV
put(key *k, const attribute_row *row, ks_bytes content)
{
	if (row->kind == FLAG) {
		k->flags = content.data[0] ? k->flags | row->which : k->flags & ~row->which;
	} else if (row->kind == NUMBER) {
		memcpy(&k->numbers[row->which], content.data, sizeof(CK_ULONG));
	} else {
		ks_buf_clear(&k->fields[row->which]);
		ks_buf_add_bytes(&k->fields[row->which], content);
		if (k->fields[row->which].failed)
			return CKR_HOST_MEMORY;
	}
	return CKR_OK;
}

static CK_RV
apply_one(key *k, const CK_ATTRIBUTE *item, apply_mode mode)
{
	const attribute_row *row = find_row(item->type);
	const ks_bytes content = {item->pValue != NULL ? item->pValue : (const void *)"",
	                          item->ulValueLen};

	if (item->pValue == NULL && content.len > 0)
		return CKR_ATTRIBUTE_VALUE_INVALID;
	if (item->type == CKA_VALUE && mode == APPLY_CREATE)
		return secret_set(&k->value, content);
	if (item->type == CKA_VALUE)
		return CKR_ATTRIBUTE_READ_ONLY;
	if (row == NULL)
		return CKR_ATTRIBUTE_TYPE_INVALID;
	if (!length_is_valid(row, content.len))
		return CKR_ATTRIBUTE_VALUE_INVALID;
	if (ks_bytes_equal(content, content_of(k, row)))
		return CKR_OK;
	/* Only SoftHSM can tell whether the security officer is asking. */
	if (row->type == CKA_TRUSTED && mode == APPLY_CREATE)
		return CKR_ATTRIBUTE_TYPE_INVALID;
	return may_change(row, content, mode) ? put(k, row, content) : CKR_ATTRIBUTE_READ_ONLY;
}

CK_RV
key_apply(key *k, attributes wanted, apply_mode mode)
{
	if (wanted.items == NULL && wanted.count > 0)
		return CKR_ARGUMENTS_BAD;
	for (size_t i = 0; i < wanted.count; i++)
		CK_TRY(apply_one(k, &wanted.items[i], mode));
	return CKR_OK;
}

CK_RV
key_get(const key *k, CK_ATTRIBUTE_TYPE type, ks_bytes *content)
{
	const attribute_row *row = find_row(type);

	if (type == CKA_VALUE && k->numbers[NUMBER_CLASS] != CKO_PUBLIC_KEY) {
		if (key_has(k, KEY_SENSITIVE) || !key_has(k, KEY_EXTRACTABLE))
			return CKR_ATTRIBUTE_SENSITIVE;
		*content = secret_bytes(&k->value);
		return CKR_OK;
	}
	if (row == NULL || !applies(row, k))
		return CKR_ATTRIBUTE_TYPE_INVALID;
	*content = content_of(k, row);
	return CKR_OK;
}

bool
key_matches(const key *k, attributes wanted)
{
	for (size_t i = 0; i < wanted.count; i++) {
		const CK_ATTRIBUTE *item = &wanted.items[i];
		ks_bytes content;

		if (key_get(k, item->type, &content) != CKR_OK ||
		    (item->pValue == NULL && item->ulValueLen > 0) ||
		    !ks_bytes_equal(content, (ks_bytes){item->pValue, item->ulValueLen}))
			return false;
	}
	return true;
}

static CK_ATTRIBUTE
item_of(const key *k, const attribute_row *row)
{
	const ks_bytes content = content_of(k, row);

	return (CK_ATTRIBUTE){row->type, (void *)content.data, content.len};
}

CK_ULONG
key_flag_template(const key *k, unsigned flags, CK_ATTRIBUTE *items)
{
	CK_ULONG count = 0;

	for (const attribute_row *row = rows; row < rows + KS_COUNT(rows); row++)
		if (row->kind == FLAG && row->rule != NEVER && (flags & row->which) &&
		    applies(row, k))
			items[count++] = item_of(k, row);
	return count;
}

CK_ULONG
key_template(const key *k, unsigned flags, CK_ATTRIBUTE *items)
{
	CK_ULONG count = 0;

	for (const attribute_row *row = rows; row < rows + KS_COUNT(rows); row++)
		if (row->kind == FIELD && applies(row, k) &&
		    (row->rule == ALWAYS || k->fields[row->which].len > 0))
			items[count++] = item_of(k, row);
	return count + key_flag_template(k, flags, items + count);
}

CK_ULONG
key_creation_template(const key *k, CK_ATTRIBUTE *items)
{
	CK_ULONG count = 0;

	items[count++] = item_of(k, find_row(CKA_CLASS));
	items[count++] = item_of(k, find_row(CKA_KEY_TYPE));
	if (k->value.data != NULL)
		items[count++] = (CK_ATTRIBUTE){CKA_VALUE, k->value.data, k->value.len};
	return count + key_template(k, ~0U, items + count);
}

/* An attribute that the object lacks, or that SoftHSM cannot read back, stays empty. */
static CK_RV
read_field(ks_buf *field, CK_SESSION_HANDLE in, CK_OBJECT_HANDLE object, CK_ATTRIBUTE item)
{
	if (item.ulValueLen == 0 || item.ulValueLen == CK_UNAVAILABLE_INFORMATION)
		return CKR_OK;
	item.pValue = ks_buf_extend(field, item.ulValueLen);
	if (item.pValue == NULL)
		return CKR_HOST_MEMORY;
	return softhsm->C_GetAttributeValue(in, object, &item, 1);
}

static CK_RV
read_names(key *k, CK_SESSION_HANDLE in, CK_OBJECT_HANDLE object)
{
	for (const attribute_row *row = rows; row < rows + KS_COUNT(rows); row++) {
		CK_ATTRIBUTE item = {row->type, NULL, 0};

		if (row->kind == FIELD && row->rule == ALWAYS && applies(row, k) &&
		    softhsm->C_GetAttributeValue(in, object, &item, 1) == CKR_OK)
			CK_TRY(read_field(&k->fields[row->which], in, object, item));
	}
	return CKR_OK;
}

static bool
is_present(const CK_ATTRIBUTE *item)
{
	return item->ulValueLen != 0 && item->ulValueLen != CK_UNAVAILABLE_INFORMATION;
}

CK_RV
key_read(key *k, CK_SESSION_HANDLE in, CK_OBJECT_HANDLE object, bool with_names)
{
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX] = {{CKA_ALLOWED_MECHANISMS, NULL, 0},
	                                          {CKA_WRAP_TEMPLATE, NULL, 0},
	                                          {CKA_UNWRAP_TEMPLATE, NULL, 0}};
	CK_BBOOL truth[KS_COUNT(rows)] = {0};
	CK_ULONG count = 3;
	CK_RV rv;

	k->numbers[NUMBER_TYPE] = CK_UNAVAILABLE_INFORMATION;
	for (size_t i = 0; i < KS_COUNT(rows); i++) {
		if (rows[i].kind == FLAG)
			items[count++] = ATTRIBUTE(rows[i].type, truth[i]);
		else if (rows[i].kind == NUMBER)
			items[count++] = ATTRIBUTE(rows[i].type, k->numbers[rows[i].which]);
	}
	rv = softhsm->C_GetAttributeValue(in, object, items, count);
	if (rv != CKR_OK && rv != CKR_ATTRIBUTE_TYPE_INVALID)
		return rv;
	for (size_t i = 0; i < KS_COUNT(rows); i++)
		k->flags |= truth[i] ? rows[i].which : 0;
	k->source = object;
	k->has_template = is_present(&items[1]) || is_present(&items[2]);
	CK_TRY(read_field(&k->fields[FIELD_MECHANISMS], in, object, items[0]));
	return with_names ? read_names(k, in, object) : CKR_OK;
}
