/* Steps in a rehearsal: telling a fault of the script from what only the real keys could do. */
#include <sys/stat.h>

#include "base/output.h"
#include "cli/ceremony/ceremony.h"
#include "cli/ceremony/expect.h"
#include "cli/print.h"

/* The options that name a party. */
static const struct {
	ks_option option;
	ks_operation *list;
	const char *noun;
} named[] = {
    {KS_OPT_FROM, ks_peer_list, "peer"},
    {KS_OPT_TO, ks_peer_list, "peer"},
    {KS_OPT_ENVELOPE, ks_peer_list, "peer"},
    {KS_OPT_KEK, ks_kek_list, "KEK"},
    {KS_OPT_IDENTITY, ks_identity_list, "identity"},
    {KS_OPT_SIGN, ks_identity_list, "identity"},
    {KS_OPT_ENVELOPE_SIGN, ks_identity_list, "identity"},
};

void
cli_rehearsal_clear(cli_rehearsal *rehearsal)
{
	ks_vault_free(rehearsal->vault);
	ks_value_free(rehearsal->identities);
	ks_value_free(rehearsal->keks);
	if (rehearsal->folder != NULL)
		ks_folder_remove(rehearsal->folder);
	free(rehearsal->folder);
	*rehearsal = (cli_rehearsal){0};
}

/* A step writes one file at most. It keeps its name, which a batch may be called after. */
static ks_status
divert(const char *folder, size_t writer, cli_file *file, ks_error *err)
{
	ks_buf path = {0};

	ks_buf_printf(&path, "%s/step-%zu", folder, writer);
	(void)mkdir(ks_buf_text(&path), 0700);
	ks_buf_add_text(&path, strrchr(file->path, '/'));
	free(file->path);
	file->path = ks_buf_take_text(&path);
	return file->path != NULL ? KS_OK : ks_fail_memory(err);
}

ks_status
cli_rehearsal_begin(cli_ceremony *c, ks_error *err)
{
	KS_AUTO_PTR(ks_value) batches = NULL;
	cli_rehearsal *r = &c->rehearsal;

	/* It stands for the real vault's module. */
	unsetenv("KEYSLUICE_MODULE");
	KS_TRY(ks_folder_scratch(&r->folder, err));
	KS_TRY(ks_rehearsal_new(c->vault, r->folder, &r->vault, err));
	c->vault = r->vault;
	KS_TRY(ks_identity_list(r->vault, NULL, &r->identities, err));
	KS_TRY(ks_kek_list(r->vault, NULL, &r->keks, err));
	KS_TRY(ks_batch_list(r->vault, NULL, &batches, err));
	r->has_keys = ks_value_count(batches) > 0;
	for (size_t i = 0; i < c->script.count; i++) {
		for (size_t n = 0; n < c->script.steps[i].file_count; n++) {
			cli_file *file = &c->script.steps[i].files[n];
			const size_t writer = file->kind == KS_OPTION_OUTPUT ? i + 1 : file->writer;

			if (writer > 0)
				KS_TRY(divert(r->folder, writer, file, err));
		}
	}
	return KS_OK;
}

/* Gives the first value of `option` that is among `parties`, or with `among` false, is not. */
static const char *
find_name(const cli_step *step, ks_option option, const ks_value *parties, bool among)
{
	const char *name;

	for (size_t i = 0; (name = ks_request_get(step->invocation.request, option, i)); i++) {
		bool found = false;

		for (size_t n = 0; n < ks_value_count(parties); n++)
			found |= ks_streq(ks_value_get_text(ks_value_at(parties, n), "name"), name);
		if (found == among)
			return name;
	}
	return NULL;
}

/* A mistyped name must not pass for a stand-in that does not fit. */
static ks_status
check_names(const cli_ceremony *c, const cli_step *step, ks_error *err)
{
	for (size_t i = 0; i < KS_COUNT(named); i++) {
		KS_AUTO_PTR(ks_value) parties = NULL;
		const char *unknown;

		if (cli_step_option(step, named[i].option) == NULL)
			continue;
		KS_TRY(named[i].list(c->vault, NULL, &parties, err));
		unknown = find_name(step, named[i].option, parties, false);
		if (unknown != NULL)
			return ks_fail(err, KS_ERR_NOT_FOUND, "the vault has no %s named \"%s\"",
			               named[i].noun, unknown);
	}
	return KS_OK;
}

/* Whether it reads a file that the rehearsal wrote, or with `rehearsed` false, a real one. */
static bool
reads(const cli_step *step, bool rehearsed)
{
	for (size_t i = 0; i < step->file_count; i++)
		if (step->files[i].kind != KS_OPTION_OUTPUT &&
		    (step->files[i].writer > 0) == rehearsed)
			return true;
	return false;
}

static bool
opens_with_stand_in(const cli_rehearsal *r, const cli_step *step)
{
	if (!cli_step_takes(step, KS_OPT_IDENTITY))
		return false;
	if (cli_step_option(step, KS_OPT_KEK) != NULL ||
	    cli_step_option(step, KS_OPT_IDENTITY) != NULL)
		return find_name(step, KS_OPT_KEK, r->keks, true) != NULL ||
		       find_name(step, KS_OPT_IDENTITY, r->identities, true) != NULL;
	return cli_step_option(step, KS_OPT_PASSPHRASE_FILE) == NULL &&
	       ks_value_count(r->keks) + ks_value_count(r->identities) > 0;
}

/* Why the step may well succeed on the day, or NULL. */
static const char *
excuse_failure(const cli_rehearsal *r, const cli_step *step, ks_status status)
{
	const bool wrong_key = status == KS_ERR_INTEGRITY || status == KS_ERR_NOT_FOUND;

	if (wrong_key && opens_with_stand_in(r, step))
		return "only the real key can open the file";
	if (status == KS_ERR_CONFLICT && cli_step_is(step, "import") && r->has_keys)
		return "the file's keys were compared with stand-ins";
	if (ks_status_exit_code(status) == 1 && cli_step_is(step, "identity set-cert") &&
	    find_name(step, KS_OPT_NAME, r->identities, true) != NULL)
		return "the certificate is for the real key";
	if (wrong_key && cli_step_option(step, KS_OPT_HEAD) != NULL)
		return "the head is that of the real audit log";
	if ((wrong_key || status == KS_ERR_SIGNATURE) && reads(step, true))
		return "it reads a file that was made with stand-ins";
	if (status == KS_ERR_NOT_FOUND && r->has_gap)
		return "it needs what an unproven step would have made";
	return NULL;
}

static ks_status
unproven(ks_value *record, const char *why, const char *detail)
{
	ks_value_set_text(record, "outcome", STEP_UNPROVEN);
	ks_value_set(record, "remark", ks_value_new_format("%s (%s)", why, detail));
	cli_print_line("Not proven: %s.", ks_value_get_text(record, "remark"));
	return KS_OK;
}

static ks_status
compare(cli_ceremony *c, const cli_step *step, const ks_value *result, ks_value *record,
        ks_error *err)
{
	ks_error strict;

	if (cli_expect(step->expect, result, false, &strict) == KS_OK)
		return KS_OK;
	/* What a step makes of a real file is what it will make of it on the day. */
	if (!reads(step, false) && c->rehearsal.has_gap)
		return unproven(record, "its result depends on an unproven step", strict.message);
	c->closed = true;
	KS_TRY(cli_expect(step->expect, result,
	                  !reads(step, false) || cli_step_takes(step, KS_OPT_OUTPUT), err));
	c->closed = false;
	return unproven(record, "its result depends on the real keys", strict.message);
}

static ks_status
create_whole(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	static const ks_option kept[] = {KS_OPT_NAME, KS_OPT_TYPE, KS_OPT_BITS};
	KS_AUTO_PTR(ks_request) whole = ks_request_new();

	for (size_t i = 0; i < KS_COUNT(kept); i++)
		if (ks_request_count(request, kept[i]) > 0)
			KS_TRY(ks_request_add(whole, kept[i], ks_request_get(request, kept[i], 0),
			                      err));
	return ks_kek_create(vault, whole, result, err);
}

/* Real components must not be typed into a software token. With --yes, nobody practises. */
static ks_status
practise(cli_ceremony *c, const cli_step *step, ks_value *record, ks_value **result, ks_error *err)
{
	ks_operation *operation = step->invocation.command->operation;

	if (c->asks)
		cli_print_line("This is a rehearsal: use made-up components, never the real ones.");
	KS_TRY(
	    cli_step_call(c, c->asks ? operation : create_whole, KS_OPT_KCV, record, result, err));
	ks_value_push(c->rehearsal.keks, ks_value_copy(*result));
	return unproven(record, "it needs the custodians", "the KEK is a stand-in");
}

ks_status
cli_rehearse_step(cli_ceremony *c, ks_value *record, ks_error *err)
{
	const cli_step *step = &c->script.steps[c->next];
	KS_AUTO_PTR(ks_value) result = NULL;
	const char *excuse;
	ks_status status;

	if (cli_step_is(step, "init"))
		return unproven(record, "it needs the real token", "a software token stands in");
	if (cli_step_option(step, KS_OPT_COMPONENTS) != NULL && !reads(step, false))
		return practise(c, step, record, &result, err);
	KS_TRY(check_names(c, step, err));
	status = cli_step_files(c, false, record, err);
	if (status != KS_OK && !reads(step, true))
		return status;
	if (status == KS_OK)
		status = cli_step_call(c, step->invocation.command->operation, KS_OPT_NONE, record,
		                       &result, err);
	if (status == KS_OK) {
		KS_TRY(cli_step_files(c, true, record, err));
		return compare(c, step, result, record, err);
	}
	excuse = excuse_failure(&c->rehearsal, step, status);
	c->rehearsal.has_gap |= excuse != NULL;
	return excuse != NULL ? unproven(record, excuse, err->message) : status;
}
