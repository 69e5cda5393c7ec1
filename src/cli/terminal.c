#include "cli/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <termios.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/clock.h"

#define PROGRESS_DELAY 0.25 /* seconds */

static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
static volatile sig_atomic_t interrupted;
static bool progress_shown;

/* Standard input if that is the terminal, since the process need not have a controlling one. */
static int
open_terminal(void)
{
	return isatty(STDIN_FILENO) ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
	                            : open("/dev/tty", O_RDWR | O_CLOEXEC | O_NOCTTY);
}

bool
cli_has_terminal(void)
{
	const int fd = open_terminal();

	return fd >= 0 && close(fd) == 0;
}

static void
note_signal(int number)
{
	interrupted = number;
}

/* Byte by byte, so that no buffer but the caller's holds a secret. */
static ks_status
read_line(int fd, char *answer, size_t size, ks_error *err)
{
	size_t len = 0;

	for (;;) {
		char *at = &answer[len < size ? len : size - 1];
		const ssize_t got = interrupted == 0 ? read(fd, at, 1) : 0;

		if (got < 0 && errno == EINTR)
			continue;
		if (got <= 0)
			return ks_fail(err, KS_ERR_USAGE,
			               "the input ended before an answer was given");
		if (*at == '\n') {
			*at = '\0';
			return len < size ? KS_OK
			                  : ks_fail(err, KS_ERR_INPUT, "the answer is too long");
		}
		len += *at != '\r';
	}
}

/* A signal ends the program only after the echo is back. */
ks_status
cli_ask(const char *prompt, bool echo, char *answer, size_t size, ks_error *err)
{
	const struct sigaction note = {.sa_handler = note_signal};
	struct sigaction saved[KS_COUNT(endings)];
	struct termios before, quiet;
	const int fd = open_terminal();
	ks_status status;

	if (fd < 0 || tcgetattr(fd, &before) != 0) {
		if (fd >= 0)
			close(fd);
		return ks_fail(err, KS_ERR_USAGE, "there is no terminal to ask on");
	}
	for (size_t i = 0; i < KS_COUNT(endings); i++)
		sigaction(endings[i], &note, &saved[i]);
	quiet = before;
	if (!echo)
		quiet.c_lflag &= ~(tcflag_t)ECHO;
	(void)tcsetattr(fd, TCSANOW, &quiet);
	cli_progress_end();
	fflush(stdout);
	if (dprintf(fd, "%s", prompt) < 0)
		fputs(prompt, stderr);
	status = read_line(fd, answer, size, err);
	(void)tcsetattr(fd, TCSANOW, &before);
	if (!echo)
		(void)dprintf(fd, "\n");
	close(fd);
	for (size_t i = 0; i < KS_COUNT(endings); i++)
		sigaction(endings[i], &saved[i], NULL);
	if (interrupted != 0)
		raise(interrupted);
	return status;
}

ks_status
cli_ask_secret(void *context, const char *prompt, bool is_new, char *secret, size_t size,
               ks_error *err)
{
	KS_AUTO(ks_buf) again = {.secret = true};
	char line[128];

	(void)context;
	snprintf(line, sizeof(line), "%s: ", prompt);
	KS_TRY(cli_ask(line, false, secret, size, err));
	if (!is_new)
		return KS_OK;
	if (ks_buf_extend(&again, size) == NULL)
		return ks_fail_memory(err);
	snprintf(line, sizeof(line), "%s, once more: ", prompt);
	KS_TRY(cli_ask(line, false, (char *)again.data, size, err));
	return ks_streq(secret, ks_buf_text(&again))
	           ? KS_OK
	           : ks_fail(err, KS_ERR_INPUT, "the two entries differ");
}

void
cli_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
	static double next;
	const double now = ks_time_monotonic();

	(void)context;
	if (next == 0)
		next = now + PROGRESS_DELAY;
	if (now < next || !isatty(STDERR_FILENO))
		return;
	next = now + PROGRESS_DELAY / 2;
	progress_shown = true;
	if (total > 0)
		fprintf(stderr, "\r\033[K%s: %" PRIu64 "%%", stage, 100 * done / total);
	else
		fprintf(stderr, "\r\033[K%s: %" PRIu64, stage, done);
}

void
cli_progress_end(void)
{
	if (progress_shown)
		fputs("\r\033[K", stderr);
	progress_shown = false;
}
