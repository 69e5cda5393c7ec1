/* New OTP seeds, as the HOTP profile (10.1) wants them. */
#include <strings.h>

#include "base/codec.h"
#include "base/text.h"
#include "format/pskc/pskc.h"

#define DIGITS "0123456789"

enum {
	SEED_SIZE = 20,    /* RFC 4226, section 4 */
	TOTP_SECONDS = 30, /* RFC 6238, 5.2 */
	MAX_SERIAL = 128
};

/* What a spreadsheet makes of a long number: 1.23E+11, 1,23E+11, 123456.00, ##### or #VALUE!. */
static bool
is_mangled(const char *text)
{
	const size_t whole = strspn(text, DIGITS);
	const char *rest = text + whole;
	size_t decimals = 0;

	if (whole == 0)
		return text[0] == '#' && strpbrk(text, DIGITS) == NULL;
	if (*rest == '.' || *rest == ',') {
		decimals = strspn(++rest, DIGITS);
		if (decimals > 0 && decimals < 3 && rest[strspn(rest, "0")] == '\0')
			return true;
		rest += decimals;
	}
	/* 12E34 may be a serial number in hex. */
	if ((*rest != 'E' && *rest != 'e') || (rest[1] != '+' && decimals == 0))
		return false;
	rest += rest[1] == '+' ? 2 : 1;
	return *rest != '\0' && rest[strspn(rest, DIGITS)] == '\0';
}

/* XML cannot carry control characters, U+FFFE or U+FFFF. */
static bool
is_plain_text(const char *text)
{
	return ks_text_is_utf8(ks_text_bytes(text)) && !ks_text_has_control(text) &&
	       strstr(text, "\xEF\xBF\xBE") == NULL && strstr(text, "\xEF\xBF\xBF") == NULL;
}

bool
ks_pskc_tidy_serial(ks_bytes text, ks_buf *device)
{
	char serial[MAX_SERIAL + 1] = "";

	text = ks_text_trim(text);
	if (text.len == 0 || text.len > MAX_SERIAL)
		return false;
	memcpy(serial, text.data, text.len);
	if (strlen(serial) != text.len || !is_plain_text(serial) || is_mangled(serial))
		return false;
	ks_buf_add_bytes(device, text);
	return true;
}

static ks_status
check_recipe(const ks_recipe *recipe, bool *is_totp, uint64_t *digits, ks_error *err)
{
	const char *algorithm = recipe->algorithm != NULL ? recipe->algorithm : "hotp";

	*is_totp = strcasecmp(algorithm, "totp") == 0;
	*digits = KS_PSKC_MIN_DIGITS;
	if (recipe->profile != NULL)
		return ks_fail(
		    err, KS_ERR_USAGE,
		    "PSKC keys take --algorithm, --digits and --manufacturer, not --profile");
	if (!*is_totp && strcasecmp(algorithm, "hotp") != 0)
		return ks_fail(err, KS_ERR_USAGE, "--algorithm is \"%s\"; it must be hotp or totp",
		               algorithm);
	if (recipe->digits != NULL && (!ks_parse_uint(recipe->digits, KS_PSKC_MAX_DIGITS, digits) ||
	                               *digits < KS_PSKC_MIN_DIGITS))
		return ks_fail(err, KS_ERR_USAGE, "--digits is \"%s\"; it must be from 6 to 9",
		               recipe->digits);
	if (recipe->manufacturer != NULL && !is_plain_text(recipe->manufacturer))
		return ks_fail(err, KS_ERR_USAGE,
		               "--manufacturer must be UTF-8 with no control characters");
	return KS_OK;
}

static void
describe_key(ks_value *attributes, bool is_totp, uint64_t digits)
{
	ks_value *member;

	ks_value_set_text(attributes, "algorithm", is_totp ? KS_PSKC_TOTP : KS_PSKC_HOTP);
	member = ks_value_ensure(attributes, "response_format", KS_VALUE_OBJECT);
	ks_value_set_text(member, "encoding", "DECIMAL");
	ks_value_set_count(member, "length", digits);
	member = ks_value_ensure(attributes, "policy", KS_VALUE_OBJECT);
	ks_value_push(ks_value_ensure(member, "key_usage", KS_VALUE_ARRAY),
	              ks_value_new_text("OTP"));
	ks_value_set_int(attributes, is_totp ? "time" : "counter", 0);
	if (is_totp)
		ks_value_set_int(attributes, "time_interval", TOTP_SECONDS);
}

/* The key's Id is the serial number, as token vendors have it. */
ks_status
ks_pskc_generate(const ks_recipe *recipe, const char *device, unsigned line,
                 const ks_record_sink *sink, ks_error *err)
{
	const ks_bytes manufacturer = ks_text_trim(ks_text_bytes(recipe->manufacturer));
	KS_AUTO(ks_record) record = {0};
	uint64_t digits;
	bool is_totp;

	KS_TRY(check_recipe(recipe, &is_totp, &digits, err));
	ks_record_init(&record, ks_pskc_format.name, line, true);
	record.length = SEED_SIZE;
	ks_buf_add_text(&record.device, device);
	ks_buf_add_text(&record.id, ks_pskc_format.name);
	ks_pskc_add_id_part(&record.id, manufacturer);
	ks_pskc_add_id_part(&record.id, ks_text_bytes(device));
	ks_pskc_add_id_part(&record.id, ks_text_bytes(device));
	if (record.id.len > KS_MAX_ID_LENGTH)
		return ks_fail(err, KS_ERR_LIMIT,
		               "--manufacturer makes the id longer than the limit of %d bytes",
		               KS_MAX_ID_LENGTH);
	if (manufacturer.len > 0)
		ks_value_set(record.attributes, "manufacturer", ks_value_new_bytes(manufacturer));
	ks_value_set_text(record.attributes, "serial_no", device);
	ks_value_set_text(record.attributes, "key_id", device);
	describe_key(record.attributes, is_totp, digits);
	return sink->record(sink->context, &record, err);
}
