/* Text on standard output. Whatever came from a file is made harmless to a terminal. */
#ifndef KS_CLI_PRINT_H
#define KS_CLI_PRINT_H

#include "cli/command.h"

/* One line. Control characters in it, line feeds too, are spelt out. */
void cli_print_line(const char *format, ...) KS_PRINTF(1, 2);
/* The same on standard error, after "keysluice: ". */
void cli_print_notice(const char *format, ...) KS_PRINTF(1, 2);
/* "name: value" for each member, nested ones indented. Leaves out "warnings". */
void cli_print_members(const ks_value *object);
/* An array of objects as aligned columns, or as CSV with the members' names as headings. */
void cli_print_table(const cli_column *columns, const ks_value *rows, bool csv);

#endif
