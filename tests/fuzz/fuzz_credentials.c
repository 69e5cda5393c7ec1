/* The small readers: PEM and base64 armour, RSAKeyValue, typed hex, times and JSON. */
#include "base/clock.h"
#include "base/codec.h"
#include "base/text.h"
#include "xml/keyinfo.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Whatever is read as JSON must be written as JSON that reads the same. */
static void
check_json(const ks_buf *text)
{
	KS_AUTO_PTR(ks_value) first = NULL;
	KS_AUTO_PTR(ks_value) second = NULL;
	KS_AUTO(ks_buf) json = {0};
	ks_error err;

	if (ks_value_from_json(ks_buf_text(text), text->len, &first, &err) == KS_OK &&
	    (ks_value_write(first, true, &json, &err) != KS_OK ||
	     ks_value_from_json(ks_buf_text(&json), json.len, &second, &err) != KS_OK ||
	     !ks_value_equal(first, second)))
		abort();
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const ks_bytes input = {data, size};
	KS_AUTO_PTR(EVP_PKEY) key = NULL;
	KS_AUTO(ks_buf) text = {0};
	KS_AUTO(ks_buf) out = {0};
	int64_t seconds;
	ks_error err;

	if (ks_pki_unarmour(input, "CERTIFICATE", size % 2, &out))
		X509_free(ks_pki_read_cert(ks_buf_bytes(&out)));
	if (ks_xml_recognise(input))
		(void)ks_keyinfo_read_file(input, size % 2 == 0, &key, &err);
	if (ks_text_decode(&text, input, NULL, &err) != KS_OK)
		return 0;
	(void)ks_hex_decode_typed(&out, ks_text_trim(ks_buf_bytes(&text)), &err);
	(void)ks_time_parse(ks_buf_text(&text), &seconds, NULL);
	ks_text_add_csv(&out, ks_buf_text(&text));
	check_json(&text);
	return 0;
}
