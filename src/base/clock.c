#include "base/clock.h"

#include <time.h>

int64_t
ks_time_now(void)
{
	return (int64_t)time(NULL);
}

double
ks_time_monotonic(void)
{
	struct timespec now = {0};

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void
ks_time_format(int64_t seconds, char text[KS_TIME_SIZE])
{
	const time_t when = (time_t)seconds;
	struct tm parts;

	if (gmtime_r(&when, &parts) == NULL ||
	    strftime(text, KS_TIME_SIZE, "%Y-%m-%dT%H:%M:%SZ", &parts) == 0)
		text[0] = '\0';
}

static bool
skip(const char **text, char c)
{
	if (**text != c)
		return false;
	++*text;
	return true;
}

static bool
digits(const char **text, int count, int max, int *number)
{
	for (*number = 0; count > 0; count--, ++*text) {
		if (**text < '0' || **text > '9')
			return false;
		*number = *number * 10 + (**text - '0');
	}
	return *number <= max;
}

static bool
parse_date(const char **text, int64_t *seconds)
{
	struct tm parts = {0};
	int year, month, day;

	if (!digits(text, 4, 9999, &year) || !skip(text, '-') || !digits(text, 2, 12, &month) ||
	    !skip(text, '-') || !digits(text, 2, 31, &day))
		return false;
	parts.tm_year = year - 1900;
	parts.tm_mon = month - 1;
	parts.tm_mday = day;
	*seconds = (int64_t)timegm(&parts);
	/* timegm moves 30 February into March. */
	return parts.tm_mon == month - 1 && parts.tm_mday == day;
}

static bool
parse_time(const char **text, int64_t *seconds, int *milliseconds)
{
	int hour, minute, second, digit;

	if (!digits(text, 2, 24, &hour) || !skip(text, ':') || !digits(text, 2, 59, &minute) ||
	    !skip(text, ':') || !digits(text, 2, 60, &second) ||
	    (hour == 24 && minute + second > 0))
		return false;
	*seconds += hour * 3600 + minute * 60 + second;
	if (!skip(text, '.') && !skip(text, ','))
		return true;
	if (**text < '0' || **text > '9')
		return false;
	for (int weight = 100; digits(text, 1, 9, &digit); weight /= 10)
		*milliseconds += digit * weight;
	return true;
}

static bool
parse_zone(const char **text, int64_t *seconds)
{
	const int sign = **text == '-' ? -1 : 1;
	int hour, minute;

	if (**text == '\0' || skip(text, 'Z'))
		return true;
	if ((!skip(text, '+') && !skip(text, '-')) || !digits(text, 2, 14, &hour))
		return false;
	(void)skip(text, ':');
	if (!digits(text, 2, 59, &minute))
		return false;
	*seconds -= sign * (hour * 3600 + minute * 60);
	return true;
}

bool
ks_time_parse(const char *text, int64_t *seconds, int *milliseconds)
{
	int fraction = 0;

	if (text == NULL || !parse_date(&text, seconds))
		return false;
	if (skip(&text, 'T') && !parse_time(&text, seconds, &fraction))
		return false;
	if (milliseconds != NULL)
		*milliseconds = fraction;
	return parse_zone(&text, seconds) && *text == '\0';
}
