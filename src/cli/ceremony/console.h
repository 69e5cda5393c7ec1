/* The people at the terminal: questions, and a screen that only one of them may see. */
#ifndef KS_CLI_CEREMONY_CONSOLE_H
#define KS_CLI_CEREMONY_CONSOLE_H

#include "cli/command.h"

/* From now on the first Ctrl-C or SIGTERM is only noted, so that there is time to clear up. */
void cli_catch_interrupts(void);
/* Fails once one has come. */
ks_status cli_check_interrupt(ks_error *err);

/* Asks until the answer is yes or no. */
ks_status cli_ask_yes(const char *prompt, bool *yes, ks_error *err);

/* The custodians at this terminal, or NULL if there is none. */
const ks_custodians *cli_custodians(void);

#endif
