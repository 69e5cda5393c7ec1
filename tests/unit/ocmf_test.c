/* OCMF's decimals, times and binary form. Signatures here are made and checked by OpenSSL. */
#include <stdio.h>

#include <openssl/ec.h>
#include <openssl/objects.h>

#include "base/codec.h"
#include "base/pki.h"
#include "format/ocmf/binary.h"
#include "unit.h"

KS_DEFINE_AUTO_PTR(EVP_MD_CTX, EVP_MD_CTX_free);

TEST(energy_is_an_exact_decimal_with_the_meters_places)
{
	static const struct {
		const char *end;
		const char *begin;
		int end_shift;
		int shift;
		const char *energy;
	} cases[] = {
	    {"0.3", "0.1", 3, 3, "0.2"},
	    {"2947.90", "2935.6", 3, 3, "12.30"},
	    {"1.6086276e7", "1.606848e7", 0, 0, "17796"},
	    {"   9.038", "00000009.038", 3, 3, "0.000"},
	    {"2E3", "1e+3", 3, 3, "1000"},
	    {"2500.5", "1.25", 0, 3, "1.2505"},
	    {"1", "1.25", 3, 3, "-0.25"},
	    {"0.5", "-0.75", 0, 0, "1.25"},
	    {"9007199254740993", "0.000000000000000001", 0, 0,
	     "9007199254740992.999999999999999999"},
	};

	for (size_t i = 0; i < KS_COUNT(cases); i++) {
		char text[KS_DECIMAL_SIZE];
		ks_decimal begin = {0}, end = {0}, energy;

		CU_ASSERT(ks_decimal_parse(cases[i].end, cases[i].end_shift, &end));
		CU_ASSERT(ks_decimal_parse(cases[i].begin, cases[i].shift, &begin));
		energy = ks_decimal_subtract(&end, &begin);
		ks_decimal_format(&energy, cases[i].shift, text);
		CU_ASSERT_STRING_EQUAL(text, cases[i].energy);
	}
}

TEST(a_value_that_would_be_rounded_or_guessed_is_refused)
{
	static const char *const bad[] = {"",      "1,5", "1.",   "1e",  "1e18",
	                                  "1e-19", "1 2", "0x10", "NaN", "1e99999999999999999999"};
	ks_decimal number;

	for (size_t i = 0; i < KS_COUNT(bad); i++)
		CU_ASSERT_FALSE(ks_decimal_parse(bad[i], 0, &number));
}

TEST(a_time_keeps_its_zone)
{
	const char *sent = "2018-07-24T07:52:04,050-0330 R";
	char text[KS_OCMF_TIME_SIZE];
	ks_ocmf_time time = {0};
	bool regular = false;

	CU_ASSERT(ks_ocmf_time_parse(sent, &time, &regular) && regular);
	CU_ASSERT_EQUAL(time.milliseconds, 1532431324050); /* date -d 2018-07-24T11:22:04Z +%s */
	ks_ocmf_time_write(&time, text);
	CU_ASSERT_STRING_EQUAL(text, sent);
	ks_ocmf_time_show(&time, text);
	CU_ASSERT_STRING_EQUAL(text, "2018-07-24T07:52:04.050-03:30");
	CU_ASSERT(ks_ocmf_time_parse("2018-07-24T11:22:04Z", &time, &regular) && !regular);
	CU_ASSERT_FALSE(ks_ocmf_time_parse("2018-02-30T11:22:04,000+0000 S", &time, &regular));
}

/* A field's JSON values: those that the binary form can carry, and those it cannot. "" is absent.
 */
typedef struct {
	const char *name;
	const char *good[8];
	const char *bad[6];
} field_choices;

static const field_choices head_fields[] = {
    {"FV", {"\"1.0\"", "\"0.4\"", "\"1.255\""}, {"", "1.0", "\"1.256\"", "\"1.00\"", "\"1.4.1\""}},
    {"GI",
     {"\"ABL SBC-301\"", "\"Müller \\\"1\\\"\"", ""},
     {"\"5 €\"", "\"\\u0041\"", "\"a\\/b\""}},
    {"GS", {"\"808829900001\"", "\"a\\\\\"", ""}, {"\"\"", "7", " \"1\""}},
    {"GV", {"\"1.4p3\"", "\"a\\nb\"", ""}, {"null"}},
    {"PG", {"\"T0\"", "\"T12345\"", "\"F4294967295\""}, {"\"T4294967296\"", "\"T01\"", ""}},
    {"MV",
     {"\"Carlo Gavazzi\"", "\"NZR\"", "\"Ärger\"", "\"4\"", ""},
     {"\"ZIV\"", "\"(x)\"", "\"×\""}},
    {"MM", {"\"EM210-72D.MV5.3.X.OS.X\"", "\"EcoCount S 85\"", "\"m\"", ""}, {"\"Z1\"", "\"\""}},
    {"MS", {"\"BQ27400330016\"", "\"Z 1\""}, {"\"\""}},
    {"MF", {"\"1.0\"", ""}, {"1.0"}},
    {"IS", {"true", "false"}, {"\"true\""}},
    {"IL", {"\"NONE\"", "\"SECURE\"", "\"UNKNOWN\"", ""}, {"\"FINE\""}},
    {"IF",
     {"[\"RFID_PSK\",\"OCPP_WHITELIST\",\"ISO15118_PNC\",\"PLMN_SMS\"]", "[\"OCPP_RS\"]", ""},
     {"[]", "[\"RFID_NONE\"]", "[\"OCPP_RS\",\"RFID_PLAIN\"]", "[\"OCPP_RS\",\"OCPP_AUTH\"]"}},
    {"IT", {"\"NONE\"", "\"ISO14443\"", "\"KEY_CODE\""}, {"\"CARD\"", ""}},
    {"ID", {"\"1F2D3A4F5506C7\"", "\"\""}, {""}},
    {"TT", {""}, {"\"0.30 EUR/kWh\""}},
    {"CT", {"\"EVSEID\"", "\"CBIDC\"", "\"other\""}, {"\"\"", "0"}},
    {"CI", {"\"DE*ABC*E1\"", "\"\""}, {""}},
    {"UX", {""}, {"{\"a\":1}"}},
};

static const field_choices reading_fields[] = {
    {"TM",
     {"\"2018-07-24T13:22:04,000+0200 S\"", "\"1970-01-01T00:00:00,001-0930 U\"",
      "\"9999-12-31T23:59:59,999+1400 R\""},
     {"\"1970-01-01T00:30:00,000+0100 U\"", "\"2018-07-24T13:22:04,000-0000 I\"",
      "\"2018-07-24T13:22:04Z S\"", "\"2016-12-31T23:59:60,000+0000 S\"", ""}},
    {"TX", {"\"B\"", "\"X\"", "\"P\"", ""}, {"\"Q\""}},
    {"RV", {"2935.60", "1.606848e7", "-0", ""}, {"\"2935.6\""}},
    {"RI", {"\"1-b:1.8.0\"", "\"1-0:2.8.0\"", "\"01-00:B2.08.00*FF\"", ""}, {"\"*\""}},
    {"RU", {"\"kWh\"", "\"Wh\"", "\"mOhm\""}, {"\"°C\""}},
    {"RT", {"\"AC\"", "\"DC\"", ""}, {"\"\""}},
    {"CL", {""}, {"0.5"}},
    {"EF", {"\"\"", "\"E\"", "\"t\"", "\"Et\"", ""}, {"\"tE\"", "\"x\""}},
    {"ST", {"\"G\"", "\"N\"", "\"F\""}, {"\"g\""}},
};

static const char *
pick(uint64_t *seed, const char *const *choices)
{
	uint32_t count = 0;

	while (choices[count] != NULL)
		count++;
	return choices[unit_random(seed, count)];
}

static void
add_fields(uint64_t *seed, const field_choices *fields, size_t count, const field_choices *spoilt,
           ks_buf *out)
{
	const char *separator = "{";

	for (size_t i = 0; i < count; i++) {
		const char *value =
		    pick(seed, &fields[i] == spoilt ? fields[i].bad : fields[i].good);

		if (*value == '\0')
			continue;
		ks_buf_printf(out, "%s\"%s\":%s", separator, fields[i].name, value);
		separator = ",";
	}
}

/* Gives the field that it spoilt, or NULL. */
static const field_choices *
make_payload(uint64_t *seed, ks_buf *out)
{
	const uint32_t readings = 1 + unit_random(seed, 4);
	const uint32_t victim = unit_random(seed, readings);
	const field_choices *choices[] = {
	    NULL, &head_fields[unit_random(seed, KS_COUNT(head_fields))],
	    &reading_fields[unit_random(seed, KS_COUNT(reading_fields))]};
	const field_choices *spoilt = choices[unit_random(seed, KS_COUNT(choices))];

	add_fields(seed, head_fields, KS_COUNT(head_fields), spoilt, out);
	ks_buf_add_text(out, ",\"RD\":[");
	for (uint32_t i = 0; i < readings; i++) {
		add_fields(seed, reading_fields, KS_COUNT(reading_fields),
		           i == victim ? spoilt : NULL, out);
		ks_buf_add_text(out, i + 1 < readings ? "}," : "}]}");
	}
	return spoilt;
}

static void
make_record(EVP_PKEY *key, const ks_ocmf_method *method, const ks_buf *payload, ks_buf *out)
{
	KS_AUTO_PTR(EVP_MD_CTX) context = EVP_MD_CTX_new();
	uint8_t der[128];
	size_t len = sizeof(der);

	CU_ASSERT(EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
	          EVP_DigestSign(context, der, &len, payload->data, payload->len) == 1);
	ks_buf_printf(out, "OCMF|%s|{\"SA\":\"%s\",\"SD\":\"", ks_buf_text(payload), method->name);
	ks_hex_encode(out, (ks_bytes){der, len}, KS_HEX_UPPER);
	ks_buf_add_text(out, "\"}");
}

static void
assert_returns(const ks_buf *sent, const ks_buf *binary, EVP_PKEY *key)
{
	KS_AUTO_PTR(EVP_MD_CTX) context = EVP_MD_CTX_new();
	KS_AUTO(ks_ocmf_record) back = {0};
	KS_AUTO(ks_buf) text = {0};
	KS_AUTO(ks_buf) spki = {0};
	ks_bytes rest = ks_buf_bytes(binary);
	ks_error err;

	CU_ASSERT_EQUAL(ks_ocmf_binary_read(&rest, &text, &spki, &err), KS_OK);
	CU_ASSERT_STRING_EQUAL(ks_buf_text(&text), ks_buf_text(sent));
	CU_ASSERT_EQUAL(ks_ocmf_parse_record(ks_buf_bytes(&text), &back, &err), KS_OK);
	CU_ASSERT(EVP_DigestVerifyInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
	          EVP_DigestVerify(context, back.signature.data, back.signature.len,
	                           back.payload.data, back.payload.len) == 1);
}

static void
try_one_record(uint64_t *seed, EVP_PKEY *key, const ks_ocmf_method *method)
{
	KS_AUTO(ks_buf) payload = {0};
	KS_AUTO(ks_buf) text = {0};
	KS_AUTO(ks_buf) binary = {0};
	KS_AUTO(ks_ocmf_record) record = {0};
	const field_choices *spoilt = make_payload(seed, &payload);
	ks_error err = {0};
	ks_status status;
	bool as_expected;

	make_record(key, method, &payload, &text);
	CU_ASSERT_EQUAL(ks_ocmf_parse_record(ks_buf_bytes(&text), &record, &err), KS_OK);
	status = ks_ocmf_binary_write(&record, NULL, &binary, &err);
	as_expected = spoilt == NULL ? status == KS_OK
	                             : status == KS_ERR_INPUT && binary.len == 0 &&
	                                   strstr(err.message, spoilt->name) != NULL;
	if (!as_expected)
		fprintf(stderr, "%s\n%s\n", ks_buf_text(&payload), err.message);
	CU_ASSERT(as_expected);
	if (status == KS_OK)
		assert_returns(&text, &binary, key);
}

TEST(a_record_returns_byte_for_byte_and_verifies_or_is_refused_with_its_field)
{
	const ks_ocmf_method *method;
	uint64_t seed = 5;

	for (unsigned code = 1; (method = ks_ocmf_method_by_code(code)) != NULL; code++) {
		KS_AUTO_PTR(EVP_PKEY) key = EVP_EC_gen(OBJ_nid2sn(method->curve));

		for (int i = 0; i < (code == KS_OCMF_DEFAULT_METHOD ? 2000 : 100); i++)
			try_one_record(&seed, key, method);
	}
}

TEST(a_binary_record_that_is_cut_anywhere_is_refused)
{
	const ks_ocmf_method *method = ks_ocmf_method_by_code(KS_OCMF_DEFAULT_METHOD);
	KS_AUTO_PTR(EVP_PKEY) key = EVP_EC_gen("P-256");
	KS_AUTO(ks_ocmf_record) record = {0};
	KS_AUTO(ks_buf) payload = {0};
	KS_AUTO(ks_buf) text = {0};
	KS_AUTO(ks_buf) binary = {0};
	uint64_t seed = 1;
	ks_error err;

	while (make_payload(&seed, &payload) != NULL)
		ks_buf_truncate(&payload, 0);
	make_record(key, method, &payload, &text);
	CU_ASSERT_EQUAL(ks_ocmf_parse_record(ks_buf_bytes(&text), &record, &err), KS_OK);
	CU_ASSERT_EQUAL(ks_ocmf_binary_write(&record, NULL, &binary, &err), KS_OK);
	for (size_t len = KS_OCMF_BINARY_HEAD; len < binary.len; len++) {
		ks_bytes rest = {binary.data, len};

		/* The header's length is made to fit, so that each section meets the cut itself. */
		binary.data[KS_OCMF_BINARY_HEAD - 2] = (uint8_t)(len >> 8);
		binary.data[KS_OCMF_BINARY_HEAD - 1] = (uint8_t)len;
		CU_ASSERT_EQUAL(ks_ocmf_binary_read(&rest, &payload, &payload, &err), KS_ERR_INPUT);
	}
}
