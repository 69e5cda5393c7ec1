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

/* The same table for rows that come one by one. Set `columns` and `csv`, and zero the rest. */
typedef struct {
	const cli_column *columns;
	bool csv;
	ks_value *held; /* the first rows, which settle the widths */
	size_t widths[16];
	bool started;
} cli_table;

void cli_table_add(cli_table *table, const ks_value *row);
/* Prints what is still held. */
void cli_table_end(cli_table *table);

/* A command's result as text, and its warnings on standard error. */
void cli_print_result(const cli_command *command, const ks_request *request,
                      const ks_value *result);
void cli_print_warnings(const ks_value *result);
/* Indented, with a final line feed. */
ks_status cli_print_json(const ks_value *value, ks_error *err);

#endif
