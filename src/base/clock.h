/* Time: seconds since 1970 in UTC, and their text. */
#ifndef KS_BASE_CLOCK_H
#define KS_BASE_CLOCK_H

#include "base/base.h"

enum {
	KS_TIME_SIZE = sizeof("2006-05-01T00:00:00Z")
};

int64_t ks_time_now(void);
/* Seconds on a clock that never goes back, for measuring. */
double ks_time_monotonic(void);
void ks_time_format(int64_t seconds, char text[KS_TIME_SIZE]);
/*
 * Reads an ISO 8601 date, or a date and time with an optional fraction (after "." or ",") and
 * zone ("Z", "+01:00" or "+0100"). No zone means UTC. `milliseconds` may be NULL.
 */
bool ks_time_parse(const char *text, int64_t *seconds, int *milliseconds);

#endif
