/* The person at the terminal: prompts and progress. Both go to standard error. */
#ifndef KS_CLI_TERMINAL_H
#define KS_CLI_TERMINAL_H

#include <keysluice/keysluice.h>

/* Whether there is a terminal to ask on. */
bool cli_has_terminal(void);
/* Shows `prompt` and reads a line from the terminal, without its ending. */
ks_status cli_ask(const char *prompt, bool echo, char *answer, size_t size, ks_error *err);
ks_secret_callback cli_ask_secret;

/* It shows nothing for short work, or if standard error is no terminal. */
ks_progress_callback cli_progress;
/* Wipes the progress line, if there is one. */
void cli_progress_end(void);

#endif
