#include "base/codec.h"

#include <limits.h>

#include <openssl/crypto.h>
#include <openssl/evp.h>

void
ks_hex_write(char *text, ks_bytes bytes, ks_hex_case letters)
{
	const char *digits = letters == KS_HEX_UPPER ? "0123456789ABCDEF" : "0123456789abcdef";

	for (size_t i = 0; i < bytes.len; i++) {
		*text++ = digits[bytes.data[i] >> 4];
		*text++ = digits[bytes.data[i] & 15];
	}
	*text = '\0';
}

void
ks_hex_encode(ks_buf *out, ks_bytes bytes, ks_hex_case letters)
{
	uint8_t *at = ks_buf_extend(out, 2 * bytes.len);

	if (at != NULL)
		ks_hex_write((char *)at, bytes, letters);
}

void
ks_base64_encode(ks_buf *out, ks_bytes bytes)
{
	uint8_t *at =
	    ks_buf_extend(out, bytes.len < INT_MAX / 2 ? (bytes.len + 2) / 3 * 4 : SIZE_MAX);

	if (at != NULL && bytes.len > 0)
		EVP_EncodeBlock(at, bytes.data, (int)bytes.len);
}

static bool
undo(ks_buf *out, size_t len)
{
	ks_buf_truncate(out, len);
	return false;
}

bool
ks_hex_decode(ks_buf *out, ks_bytes text)
{
	const size_t start = out->len;
	int high = -1;

	for (size_t i = 0; i < text.len; i++) {
		const int digit = OPENSSL_hexchar2int(text.data[i]);

		if (ks_is_space(text.data[i]))
			continue;
		if (digit < 0)
			return undo(out, start);
		if (high >= 0)
			ks_buf_add_byte(out, (uint8_t)(high << 4 | digit));
		high = high < 0 ? digit : -1;
	}
	return high < 0 || undo(out, start);
}

/* Without branches, which random text would mispredict and a secret's text would show in. */
static int
base64_digit(uint8_t c)
{
	return -1 + ((unsigned)(c - 'A') < 26) * (c - 'A' + 1) +
	       ((unsigned)(c - 'a') < 26) * (c - 'a' + 27) +
	       ((unsigned)(c - '0') < 10) * (c - '0' + 53) + (c == '+') * 63 + (c == '/') * 64;
}

/* Not EVP_DecodeUpdate: it stops at a dash without a word and leaves text in unwiped memory. */
bool
ks_base64_decode(ks_buf *out, ks_bytes text)
{
	const size_t start = out->len;
	uint8_t *to = ks_buf_extend(out, text.len / 4 * 3 + 3);
	size_t padding = 0, len = 0;
	unsigned bits = 0, held = 0;

	for (size_t i = 0; to != NULL && i < text.len; i++) {
		const int digit = base64_digit(text.data[i]);

		if (digit >= 0 && padding == 0) {
			bits = (bits << 6 | (unsigned)digit) & 0xFFFF;
			held += 6;
			to[len] = (uint8_t)(bits >> (held & 7));
			len += held >> 3;
			held &= 7;
		} else if (text.data[i] == '=') {
			padding++;
		} else if (!ks_is_space(text.data[i])) {
			return undo(out, start);
		}
	}
	ks_buf_truncate(out, start + len);
	return (held != 6 && padding <= held / 2) || undo(out, start);
}

/* The length of the separator at the start of `text`, or 0. */
static size_t
separator_length(ks_bytes text, bool between_bytes)
{
	static const char *const separators[] = {
	    " ",
	    "\t",
	    "\r",
	    "\n",
	    ":",
	    "-",
	    ",",
	    "{",
	    "}",
	    "\"",
	    "\x1A",
	    "\xC2\xA0",     /* no-break space */
	    "\xE2\x80\xAF", /* narrow no-break space */
	    "\xE2\x80\x8B", /* zero-width space */
	    "\xE2\x80\x93", /* en dash */
	};

	if (between_bytes && (ks_bytes_start_with(text, "0x") || ks_bytes_start_with(text, "0X")))
		return 2;
	for (size_t i = 0; i < KS_COUNT(separators); i++)
		if (ks_bytes_start_with(text, separators[i]))
			return strlen(separators[i]);
	return 0;
}

ks_status
ks_hex_decode_typed(ks_buf *out, ks_bytes text, ks_error *err)
{
	KS_AUTO(ks_buf) digits = {.secret = true};
	ks_bytes taken;

	while (text.len > 0) {
		const size_t skip = separator_length(text, digits.len % 2 == 0);

		if (skip == 0 && OPENSSL_hexchar2int(text.data[0]) < 0)
			return ks_fail(
			    err, KS_ERR_INPUT,
			    "the character after %zu hex digits is not one of 0-9 and A-F",
			    digits.len);
		if (ks_bytes_take(&text, skip > 0 ? skip : 1, &taken) && skip == 0)
			ks_buf_add_bytes(&digits, taken);
	}
	KS_TRY(ks_buf_check(&digits, err));
	if (digits.len == 0)
		return ks_fail(err, KS_ERR_INPUT, "there are no hex digits");
	if (!ks_hex_decode(out, ks_buf_bytes(&digits)))
		return ks_fail(err, KS_ERR_INPUT,
		               "%zu hex digits are an odd number; one is missing or "
		               "too many",
		               digits.len);
	return ks_buf_check(out, err);
}

bool
ks_parse_uint(const char *text, uint64_t max, uint64_t *number)
{
	uint64_t sum = 0;

	if (text == NULL || *text == '\0')
		return false;
	for (; *text != '\0'; text++) {
		const unsigned digit = (unsigned)(*text - '0');

		if (digit > 9 || digit > max || sum > (max - digit) / 10)
			return false;
		sum = sum * 10 + digit;
	}
	*number = sum;
	return true;
}
