/*
 * Imports a key file that a peer signed, and prints the check values of its keys.
 *
 *   cc import.c $(pkg-config --cflags --libs keysluice) -o import
 *   KEYSLUICE_PIN=... ./import VAULT FILE PEER
 */
#include <stdio.h>

#include <keysluice/keysluice.h>

static ks_status
print_key(void *context, const ks_value *key, ks_error *err)
{
	const char *kcv = ks_value_get_text(key, "kcv");

	(void)context;
	(void)err;
	printf("%s %s\n", ks_value_get_text(key, "id"), kcv != NULL ? kcv : "-");
	return KS_OK;
}

static ks_status
list_batch(ks_vault *vault, const char *batch, ks_error *err)
{
	ks_request *request = ks_request_new();
	ks_value *result = NULL;
	ks_status status = ks_request_add(request, KS_OPT_BATCH, batch, err);

	if (status == KS_OK) {
		ks_request_on_row(request, print_key, NULL);
		status = ks_list(vault, request, &result, err);
	}
	ks_value_free(result);
	ks_request_free(request);
	return status;
}

static ks_status
import_file(ks_vault *vault, const char *file, const char *peer, ks_error *err)
{
	ks_request *request = ks_request_new();
	ks_value *result = NULL;
	ks_status status = ks_request_add(request, KS_OPT_FILE, file, err);

	if (status == KS_OK)
		status = ks_request_add(request, KS_OPT_FROM, peer, err);
	if (status == KS_OK)
		status = ks_import(vault, request, &result, err);
	if (status == KS_OK)
		status = list_batch(vault, ks_value_get_text(result, "batch"), err);
	ks_value_free(result);
	ks_request_free(request);
	return status;
}

int
main(int argc, char **argv)
{
	ks_vault *vault = NULL;
	ks_status status;
	ks_error err;

	if (argc != 4) {
		fprintf(stderr, "usage: import VAULT FILE PEER\n");
		return 2;
	}
	status = ks_vault_new(argv[1], &vault, &err);
	if (status == KS_OK)
		status = import_file(vault, argv[2], argv[3], &err);
	if (status != KS_OK)
		fprintf(stderr, "%s\n", err.message);
	ks_vault_free(vault);
	return ks_status_exit_code(status);
}
