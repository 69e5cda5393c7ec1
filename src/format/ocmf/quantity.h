/* What a meter measures: exact decimals, and points in time. No floating point touches either. */
#ifndef KS_OCMF_QUANTITY_H
#define KS_OCMF_QUANTITY_H

#include "base/buf.h"

enum {
	KS_DECIMAL_SIZE = 48,
	KS_OCMF_TIME_SIZE = 48
};

/* Up to 18 digits on either side of the point. The value is whole + fraction / 10^18. */
typedef struct {
	int64_t whole;    /* rounded down, so -0.25 has -1 here */
	int64_t fraction; /* never negative */
	int places;       /* the decimal places that the meter gave; -2 if it gave hundreds */
} ks_decimal;

/* Reads `text` times 10^shift. Allows the spaces and zeros that meters pad a number with. */
bool ks_decimal_parse(const char *text, int shift, ks_decimal *number);
int ks_decimal_compare(const ks_decimal *a, const ks_decimal *b);
/* The difference has as many places as the finer of the two. */
ks_decimal ks_decimal_subtract(const ks_decimal *a, const ks_decimal *b);
/* Writes `number` divided by 10^shift, for a shift of 0 to 6. */
void ks_decimal_format(const ks_decimal *number, int shift, char text[KS_DECIMAL_SIZE]);

typedef struct {
	int64_t milliseconds; /* since 1970 in UTC */
	int16_t zone;         /* as written: +0130 is 130 */
	char clock;           /* the letter after the time, or 0 */
} ks_ocmf_time;

/* Reads TM. It also takes other ISO 8601 spellings; `*regular` tells if it is the specified one. */
bool ks_ocmf_time_parse(const char *text, ks_ocmf_time *time, bool *regular);
/* As TM spells it. */
void ks_ocmf_time_write(const ks_ocmf_time *time, char text[KS_OCMF_TIME_SIZE]);
/* RFC 3339, in the meter's zone. */
void ks_ocmf_time_show(const ks_ocmf_time *time, char text[KS_OCMF_TIME_SIZE]);

#endif
