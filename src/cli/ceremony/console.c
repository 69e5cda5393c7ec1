#include "cli/ceremony/console.h"

#include <fcntl.h>
#include <signal.h>
#include <strings.h>
#include <unistd.h>

#include "base/output.h"
#include "base/text.h"
#include "cli/terminal.h"

/* Home, erase the screen, erase the lines that scrolled off it. */
#define CLEAR_SCREEN "\033[H\033[2J\033[3J"

static volatile sig_atomic_t interrupted;

static void
note_interrupt(int number)
{
	interrupted = number;
}

void
cli_catch_interrupts(void)
{
	static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
	const struct sigaction note = {.sa_handler = note_interrupt,
	                               .sa_flags = (int)(SA_RESTART | SA_RESETHAND)};

	for (size_t i = 0; i < KS_COUNT(signals); i++)
		sigaction(signals[i], &note, NULL);
}

ks_status
cli_check_interrupt(ks_error *err)
{
	return interrupted == 0 ? KS_OK : ks_fail(err, KS_ERR_NOT_ALLOWED, "interrupted");
}

static ks_status
ask(const char *prompt, bool echo, char *answer, size_t size, ks_error *err)
{
	ks_status status;

	KS_TRY(cli_check_interrupt(err));
	status = cli_ask(prompt, echo, answer, size, err);
	KS_TRY(cli_check_interrupt(err));
	return status;
}

/* Never through standard output or error, which may go to a log, nor through stdio's buffers. */
static ks_status
tell(const char *text, ks_error *err)
{
	const int fd = isatty(STDIN_FILENO) ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
	                                    : open("/dev/tty", O_WRONLY | O_CLOEXEC | O_NOCTTY);
	ks_status status;

	if (fd < 0)
		return ks_fail_errno(err, KS_ERR_IO, "cannot write to the terminal");
	fflush(stdout);
	status = ks_fd_write(fd, ks_text_bytes(text), "to the terminal", err);
	close(fd);
	return status;
}

static bool
is_word(ks_bytes answer, const char *word)
{
	return (answer.len == 1 || answer.len == strlen(word)) &&
	       strncasecmp((const char *)answer.data, word, answer.len) == 0;
}

ks_status
cli_ask_yes(const char *prompt, bool *yes, ks_error *err)
{
	/* Someone who has lost their place may type a component here. */
	KS_AUTO(ks_buf) line = {.secret = true};
	char *room = (char *)ks_buf_extend(&line, KS_KIB);

	if (room == NULL)
		return ks_fail_memory(err);
	for (;;) {
		ks_bytes answer;

		KS_TRY(ask(prompt, true, room, line.len, err));
		answer = ks_text_trim(ks_text_bytes(room));
		*yes = is_word(answer, "yes");
		if (*yes || is_word(answer, "no"))
			return KS_OK;
	}
}

static ks_status
greet(const ks_custodian *who, ks_error *err)
{
	KS_AUTO(ks_buf) text = {0};

	if (who->problem != NULL) {
		ks_buf_printf(&text, "That was refused: %s. Try again.\n", who->problem);
	} else {
		ks_buf_printf(&text, "\nCustodian %zu of %zu for the KEK ", who->number,
		              who->count);
		ks_text_add_printable(&text, who->kek);
		ks_buf_add_text(&text, ". Everyone else looks away.\n");
	}
	return tell(ks_buf_text(&text), err);
}

static ks_status
show_component(void *context, const ks_custodian *who, const char *hex, ks_error *err)
{
	char line[128];

	(void)context;
	KS_TRY(greet(who, err));
	KS_TRY(
	    ask("Press Enter when you alone can see the screen: ", false, line, sizeof(line), err));
	snprintf(line, sizeof(line), "\nComponent %zu of %zu: ", who->number, who->count);
	KS_TRY(tell(line, err));
	KS_TRY(tell(hex, err));
	snprintf(line, sizeof(line), "\nCheck value: %s\n\n", who->kcv);
	KS_TRY(tell(line, err));
	KS_TRY(ask("Write both down, then press Enter: ", false, line, sizeof(line), err));
	return tell(CLEAR_SCREEN, err);
}

static ks_status
ask_component(void *context, const ks_custodian *who, char *hex, size_t size, ks_error *err)
{
	char prompt[128];

	(void)context;
	if (who->kcv != NULL)
		return ask("Type the component from your copy, to check it (Enter skips this): ",
		           false, hex, size, err);
	KS_TRY(greet(who, err));
	snprintf(prompt, sizeof(prompt), "Component %zu of %zu (not shown): ", who->number,
	         who->count);
	return ask(prompt, false, hex, size, err);
}

static ks_status
confirm_component(void *context, const ks_custodian *who, bool *right, ks_error *err)
{
	char prompt[128];

	(void)context;
	snprintf(prompt, sizeof(prompt), "Check value: %s. Is that right? [yes/no]: ", who->kcv);
	return cli_ask_yes(prompt, right, err);
}

static void
dismiss(void *context)
{
	ks_error ignored;

	(void)context;
	(void)tell(CLEAR_SCREEN, &ignored);
}

const ks_custodians *
cli_custodians(void)
{
	static const ks_custodians people = {show_component, ask_component, confirm_component,
	                                     dismiss, NULL};

	return cli_has_terminal() ? &people : NULL;
}
