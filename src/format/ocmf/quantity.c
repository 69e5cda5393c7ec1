#include "format/ocmf/quantity.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/codec.h"

#define DIGITS "0123456789"
#define ONE INT64_C(1000000000000000000)

enum {
	PLACES = 18,
	MAX_EXPONENT = 99,
	MAX_NUMBER_LENGTH = 128,
	SECONDS_END = sizeof("2018-07-24T13:22:04") - 1
};

static ks_decimal
negated(ks_decimal number)
{
	number.whole = -number.whole - (number.fraction > 0);
	number.fraction = number.fraction > 0 ? ONE - number.fraction : 0;
	return number;
}

/* Adds digit * 10^power. */
static bool
add_digit(ks_decimal *number, int64_t digit, int power)
{
	if (digit == 0)
		return true;
	if (power >= PLACES || power < -PLACES)
		return false;
	for (int i = power >= 0 ? power : PLACES + power; i > 0; i--)
		digit *= 10;
	*(power >= 0 ? &number->whole : &number->fraction) += digit;
	return true;
}

/* Reads what follows the digits: an exponent, if any, and padding. */
static bool
parse_exponent(const char *text, int *exponent)
{
	char *end;
	long value = 0;

	if (*text == 'e' || *text == 'E') {
		if (!isdigit((unsigned char)text[text[1] == '-' || text[1] == '+' ? 2 : 1]))
			return false;
		value = strtol(text + 1, &end, 10);
		text = end;
	}
	*exponent = (int)value;
	return value >= -MAX_EXPONENT && value <= MAX_EXPONENT && text[strspn(text, " ")] == '\0';
}

bool
ks_decimal_parse(const char *text, int shift, ks_decimal *number)
{
	const char *sign = text + strspn(text, " ");
	const char *digits = sign + (*sign == '-' || *sign == '+');
	const size_t before = strspn(digits, DIGITS);
	const size_t after = digits[before] == '.' ? strspn(digits + before + 1, DIGITS) : 0;
	const char *end = digits + before + (after > 0 ? after + 1 : 0);
	int exponent, power;

	if (before == 0 || before + after > MAX_NUMBER_LENGTH || !parse_exponent(end, &exponent))
		return false;
	*number = (ks_decimal){.places = (int)after - exponent - shift};
	if (number->places > PLACES)
		number->places = PLACES;
	power = (int)before + exponent + shift;
	for (; digits < end; digits++)
		if (*digits != '.' && !add_digit(number, *digits - '0', --power))
			return false;
	if (*sign == '-')
		*number = negated(*number);
	return true;
}

int
ks_decimal_compare(const ks_decimal *a, const ks_decimal *b)
{
	if (a->whole != b->whole)
		return a->whole < b->whole ? -1 : 1;
	return (a->fraction > b->fraction) - (a->fraction < b->fraction);
}

ks_decimal
ks_decimal_subtract(const ks_decimal *a, const ks_decimal *b)
{
	const bool borrow = a->fraction < b->fraction;

	return (ks_decimal){
	    .whole = a->whole - b->whole - borrow,
	    .fraction = a->fraction - b->fraction + (borrow ? ONE : 0),
	    .places = a->places > b->places ? a->places : b->places,
	};
}

void
ks_decimal_format(const ks_decimal *number, int shift, char text[KS_DECIMAL_SIZE])
{
	const ks_decimal size = number->whole < 0 ? negated(*number) : *number;
	const int point = PLACES + 1 - shift;
	const int places = size.places + shift > 0 ? size.places + shift : 0;
	char digits[KS_DECIMAL_SIZE];
	int first = 0;

	snprintf(digits, sizeof(digits), "%019" PRId64 "%018" PRId64, size.whole, size.fraction);
	while (first < point - 1 && digits[first] == '0')
		first++;
	snprintf(text, KS_DECIMAL_SIZE, "%s%.*s%s%.*s", number->whole < 0 ? "-" : "", point - first,
	         digits + first, places > 0 ? "." : "", places, digits + point);
}

static bool
has_regular_shape(const char *text)
{
	const char *shape = "0000-00-00T00:00:00,000+0000 S";

	for (; *shape != '\0'; shape++, text++) {
		const char *allowed = *shape == '+' ? "+-" : "UISR";

		if (*shape == '0'                    ? !isdigit((unsigned char)*text)
		    : *shape == '+' || *shape == 'S' ? *text == '\0' || !strchr(allowed, *text)
		                                     : *text != *shape)
			return false;
	}
	return *text == '\0';
}

/* `text` has passed ks_time_parse(), so a sign after the seconds starts a whole zone. */
static int16_t
zone_of(const char *text)
{
	const char *sign = strpbrk(text + SECONDS_END, "+-");
	int zone = 0;

	if (sign == NULL)
		return 0;
	for (const char *c = sign + 1; *c != '\0'; c++)
		if (*c != ':')
			zone = zone * 10 + (*c - '0');
	return (int16_t)(*sign == '-' ? -zone : zone);
}

bool
ks_ocmf_time_parse(const char *text, ks_ocmf_time *time, bool *regular)
{
	const size_t len = strcspn(text, " ");
	char stamp[KS_OCMF_TIME_SIZE] = "";
	int64_t seconds;
	int milliseconds;

	if (len < SECONDS_END || len >= sizeof(stamp))
		return false;
	memcpy(stamp, text, len);
	if (!ks_time_parse(stamp, &seconds, &milliseconds))
		return false;
	*time = (ks_ocmf_time){seconds * 1000 + milliseconds, zone_of(stamp),
	                       text[len + strspn(text + len, " ")]};
	*regular = has_regular_shape(text);
	return true;
}

/* Writes the meter's wall-clock time up to the seconds, and gives the milliseconds. */
static int
write_local(const ks_ocmf_time *time, char text[KS_TIME_SIZE])
{
	const int64_t minutes = time->zone / 100 * 60 + time->zone % 100;
	const int64_t local = time->milliseconds + minutes * 60000;
	const int milliseconds = (int)((local % 1000 + 1000) % 1000);

	ks_time_format((local - milliseconds) / 1000, text);
	text[strcspn(text, "Z")] = '\0';
	return milliseconds;
}

void
ks_ocmf_time_write(const ks_ocmf_time *time, char text[KS_OCMF_TIME_SIZE])
{
	char local[KS_TIME_SIZE];
	const int milliseconds = write_local(time, local);

	snprintf(text, KS_OCMF_TIME_SIZE, "%s,%03d%+05d %c", local, milliseconds, time->zone,
	         time->clock);
}

void
ks_ocmf_time_show(const ks_ocmf_time *time, char text[KS_OCMF_TIME_SIZE])
{
	char local[KS_TIME_SIZE];
	char fraction[16] = "";
	const int milliseconds = write_local(time, local);

	if (milliseconds > 0)
		snprintf(fraction, sizeof(fraction), ".%03d", milliseconds);
	snprintf(text, KS_OCMF_TIME_SIZE, "%s%s%c%02d:%02d", local, fraction,
	         time->zone < 0 ? '-' : '+', abs(time->zone) / 100, abs(time->zone) % 100);
}
