/*
 * A ceremony's progress is kept in the audit log. There it is sealed, so that nobody can slip a
 * step into what will be signed, and it is in order with the entries that the steps make.
 */
#include <pwd.h>
#include <unistd.h>

#include "cli/ceremony/ceremony.h"

typedef struct {
	cli_ceremony *ceremony;
	const char *serial; /* a restored log also tells of ceremonies on another token */
} reading;

static void
write_tag(const cli_ceremony *c, char tag[64])
{
	snprintf(tag, 64, " (ceremony %.12s, step %zu)", c->script.sha256, c->next + 1);
}

ks_status
cli_journal_tag(const cli_ceremony *c, ks_request *request, ks_error *err)
{
	const struct passwd *user = getpwuid(getuid());
	char tag[64], actor[128];

	write_tag(c, tag);
	if (user != NULL)
		snprintf(actor, sizeof(actor), "%.60s%s", user->pw_name, tag);
	else
		snprintf(actor, sizeof(actor), "uid %u%s", getuid(), tag);
	return ks_request_add(request, KS_OPT_ACTOR, actor, err);
}

static ks_status
note(const cli_ceremony *c, const char *name, const ks_value *value, ks_error *err)
{
	KS_AUTO_PTR(ks_value) detail = ks_value_new_object();
	KS_AUTO_PTR(ks_value) health = NULL;

	KS_TRY(ks_health(c->vault, NULL, &health, err));
	ks_value_set_text(detail, "script_sha256", c->script.sha256);
	ks_value_set_text(detail, "serial",
	                  ks_value_get_text(ks_value_get(health, "token"), "serial"));
	ks_value_set(detail, name, ks_value_copy(value));
	return ks_ceremony_note(c->vault, c->request, detail, err);
}

ks_status
cli_journal_note(cli_ceremony *c, const ks_value *record, ks_error *err)
{
	/* Before `init`, there is no log yet. */
	if (!ks_vault_exists(c->vault))
		return KS_OK;
	if (!c->noted)
		KS_TRY(note(c, "began", ks_value_at(c->sittings, ks_value_count(c->sittings) - 1),
		            err));
	c->noted = true;
	return record != NULL ? note(c, "record", record, err) : KS_OK;
}

static void
start_afresh(cli_ceremony *c)
{
	ks_value_free(c->steps);
	ks_value_free(c->sittings);
	ks_value_free(KS_TAKE(c->committed));
	c->steps = ks_value_new_array();
	c->sittings = ks_value_new_array();
	c->next = 0;
	c->closed = false;
}

static void
take_progress(cli_ceremony *c, const ks_value *detail)
{
	const ks_value *record = ks_value_get(detail, "record");
	const char *outcome = ks_value_get_text(record, "outcome");

	if (record == NULL) {
		ks_value_push(c->sittings, ks_value_copy(ks_value_get(detail, "began")));
		return;
	}
	ks_value_free(KS_TAKE(c->committed));
	ks_value_push(c->steps, ks_value_copy(record));
	c->closed = ks_streq(outcome, STEP_DIFFERS);
	if (ks_streq(outcome, STEP_DONE) && c->next < c->script.count)
		c->next++;
}

static ks_status
read_entry(void *context, const ks_value *entry, ks_error *err)
{
	const reading *r = context;
	cli_ceremony *c = r->ceremony;
	const ks_value *detail = ks_value_get(entry, "detail");
	const char *action = ks_value_get_text(entry, "action");
	const bool is_ours = ks_streq(ks_value_get_text(detail, "script_sha256"), c->script.sha256);
	char tag[64];

	(void)err;
	write_tag(c, tag);
	if (is_ours && ks_streq(action, KS_CEREMONY_TRANSCRIPT)) {
		if (!ks_value_is_true(ks_value_get(detail, "resumable")))
			start_afresh(c);
	} else if (is_ours && ks_streq(action, KS_CEREMONY_PROGRESS)) {
		if (ks_streq(ks_value_get_text(detail, "serial"), r->serial))
			take_progress(c, detail);
	} else if ((ks_value_count(c->sittings) > 0 || ks_streq(action, "init")) &&
	           ks_bytes_contain(ks_text_bytes(ks_value_get_text(entry, "actor")), tag)) {
		ks_value_free(c->committed);
		c->committed = ks_value_copy(entry);
	}
	return KS_OK;
}

/* An export is audited before its file is put in place. */
static bool
lacks_output(const cli_step *step)
{
	for (size_t i = 0; i < step->file_count; i++)
		if (step->files[i].kind == KS_OPTION_OUTPUT &&
		    access(step->files[i].path, F_OK) != 0)
			return true;
	return false;
}

ks_status
cli_journal_resume(cli_ceremony *c, ks_error *err)
{
	KS_AUTO_PTR(ks_request) listing = ks_request_new();
	KS_AUTO_PTR(ks_value) health = NULL;
	KS_AUTO_PTR(ks_value) rows = NULL;
	KS_AUTO_PTR(ks_value) verdict = NULL;
	reading r = {.ceremony = c};

	if (listing == NULL)
		return ks_fail_memory(err);
	KS_TRY(ks_health(c->vault, NULL, &health, err));
	r.serial = ks_value_get_text(ks_value_get(health, "token"), "serial");
	ks_request_on_row(listing, read_entry, &r);
	KS_TRY(ks_audit_list(c->vault, listing, &rows, err));
	if (c->committed != NULL &&
	    (c->next == c->script.count || lacks_output(&c->script.steps[c->next])))
		ks_value_free(KS_TAKE(c->committed));
	if (ks_value_count(c->sittings) > 0 || c->committed != NULL)
		KS_TRY_IN(ks_audit_verify(c->vault, NULL, &verdict, err), err,
		          "the ceremony cannot be resumed");
	return KS_OK;
}
