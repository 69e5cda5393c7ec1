/* One step of a ceremony, and its record. */
#include "base/clock.h"
#include "cli/ceremony/ceremony.h"
#include "cli/ceremony/console.h"
#include "cli/ceremony/expect.h"
#include "cli/ceremony/page.h"
#include "cli/print.h"
#include "cli/terminal.h"

#define MAX_RECORDED_RESULT KS_MIB

void
cli_set_time(ks_value *object, const char *name)
{
	char now[KS_TIME_SIZE];

	ks_time_format(ks_time_now(), now);
	ks_value_set_text(object, name, now);
}

void
cli_set_error(ks_value *object, const ks_error *error)
{
	ks_value *member = ks_value_ensure(object, "error", KS_VALUE_OBJECT);

	ks_value_set_text(member, "code", ks_status_code(error->status));
	ks_value_set_text(member, "message", error->message);
}

ks_status
cli_step_files(const cli_ceremony *c, bool written, ks_value *record, ks_error *err)
{
	const cli_step *step = &c->script.steps[c->next];
	ks_value *list = ks_value_set(record, written ? "written" : "read", ks_value_new_array());

	for (size_t i = 0; i < step->file_count; i++)
		if ((step->files[i].kind == KS_OPTION_OUTPUT) == written)
			KS_TRY(cli_file_record(&c->script, &step->files[i], list, err));
	return KS_OK;
}

/* A copy that names files as the script does, so that "expect" holds in any folder. */
static ks_value *
with_script_names(const cli_step *step, const ks_value *value)
{
	const ks_value_type type = ks_value_type_of(value);
	ks_value *copy;

	for (size_t i = 0; type == KS_VALUE_STRING && i < step->file_count; i++)
		if (ks_streq(ks_value_text(value), step->files[i].path))
			return ks_value_new_text(step->files[i].name);
	if (ks_value_count(value) == 0)
		return ks_value_copy(value);
	copy = type == KS_VALUE_ARRAY ? ks_value_new_array() : ks_value_new_object();
	for (size_t i = 0; i < ks_value_count(value); i++) {
		ks_value *item = with_script_names(step, ks_value_at(value, i));

		if (type == KS_VALUE_ARRAY)
			ks_value_push(copy, item);
		else
			ks_value_append(copy, ks_text_bytes(ks_value_name_at(value, i)), item);
	}
	return copy;
}

static ks_status
record_result(const ks_value *result, ks_value *record, ks_error *err)
{
	char sha256[KS_SHA256_HEX_SIZE];
	KS_AUTO(ks_buf) json = {0};

	KS_TRY(ks_value_write(result, false, &json, err));
	if (json.len <= MAX_RECORDED_RESULT) {
		ks_value_set(record, "result", ks_value_copy(result));
		return KS_OK;
	}
	KS_TRY(ks_sha256_hex(ks_buf_bytes(&json), sha256, err));
	ks_value_set_text(record, "result_sha256", sha256);
	ks_value_set_text(record, "remark", "the result is over 1 MiB, so only its hash is kept");
	return KS_OK;
}

static void
show_result(const cli_step *step, const ks_value *result)
{
	KS_AUTO(ks_buf) page = {0};

	cli_print_result(step->invocation.command, step->invocation.request, result);
	cli_page_hashes(&page, result);
	cli_page_print(&page);
}

ks_status
cli_step_call(const cli_ceremony *c, ks_operation *operation, ks_option omit, ks_value *record,
              ks_value **result, ks_error *err)
{
	const cli_step *step = &c->script.steps[c->next];
	KS_AUTO_PTR(ks_request) request = NULL;
	KS_AUTO_PTR(ks_value) raw = NULL;
	ks_status status;

	KS_TRY(cli_step_request(step, omit, NULL, &request, err));
	KS_TRY(cli_journal_tag(c, request, err));
	if (!c->asks && cli_step_takes(step, KS_OPT_YES))
		KS_TRY(ks_request_add(request, KS_OPT_YES, NULL, err));
	ks_request_on_progress(request, cli_progress, NULL);
	if (cli_has_terminal())
		ks_request_on_passphrase(request, cli_ask_secret, NULL);
	status = operation(c->vault, request, &raw, err);
	cli_progress_end();
	if (raw == NULL)
		return status;
	*result = with_script_names(step, raw);
	KS_TRY(record_result(*result, record, err));
	show_result(step, *result);
	return status;
}

/* The vault took the step's work, so its audit entry stands for the result that was lost. */
static ks_status
recover(const cli_ceremony *c, ks_value *record, ks_value **result, ks_error *err)
{
	static const char remark[] = "it was cut off after its work; the result is its audit entry";

	*result =
	    with_script_names(&c->script.steps[c->next], ks_value_get(c->committed, "detail"));
	KS_TRY(record_result(*result, record, err));
	ks_value_set_text(record, "remark", remark);
	cli_print_line("This step is not run again: %s.", remark);
	cli_print_members(*result);
	return KS_OK;
}

static ks_status
check_pins_again(const cli_ceremony *c, ks_error *err)
{
	const cli_step *step = &c->script.steps[c->next];

	for (size_t i = 0; i < step->file_count; i++)
		if (*step->files[i].pin != '\0')
			KS_TRY_IN(cli_file_record(&c->script, &step->files[i], NULL, err), err,
			          "a file changed while the step ran");
	return KS_OK;
}

static ks_status
perform(cli_ceremony *c, ks_value *record, ks_error *err)
{
	const cli_step *step = &c->script.steps[c->next];
	KS_AUTO_PTR(ks_value) result = NULL;

	/* A step that has done its work no longer needs its files; a secret one may be gone. */
	if (cli_step_files(c, false, record, err) != KS_OK && c->committed == NULL)
		return err->status;
	KS_TRY(c->committed != NULL ? recover(c, record, &result, err)
	                            : cli_step_call(c, step->invocation.command->operation,
	                                            KS_OPT_NONE, record, &result, err));
	/* The work is done and must not be done twice, so from here a failure is final. */
	c->closed = true;
	KS_TRY(cli_step_files(c, true, record, err));
	KS_TRY(check_pins_again(c, err));
	KS_TRY(cli_expect(step->expect, result, false, err));
	c->closed = false;
	return KS_OK;
}

static ks_status
announce(const cli_ceremony *c, const ks_value *planned, ks_error *err)
{
	KS_AUTO(ks_buf) page = {0};
	char prompt[80];
	bool yes = true;

	KS_TRY(cli_check_interrupt(err));
	cli_page_step(&page, planned, c->script.count);
	cli_page_print(&page);
	snprintf(prompt, sizeof(prompt), "Type yes to run step %zu, or no to stop: ", c->next + 1);
	if (c->asks)
		KS_TRY(cli_ask_yes(prompt, &yes, err));
	return yes ? KS_OK : ks_fail(err, KS_ERR_NOT_ALLOWED, "it was not confirmed");
}

ks_status
cli_ceremony_step(cli_ceremony *c, ks_error *err)
{
	const ks_value *planned = ks_value_at(ks_value_get(c->plan, "steps"), c->next);
	ks_value *record;
	ks_status status;
	ks_error later;

	if (announce(c, planned, err) != KS_OK) {
		c->stopped = true;
		return err->status = KS_ERR_NOT_ALLOWED;
	}
	record = ks_value_push(c->steps, ks_value_copy(planned));
	if (record == NULL)
		return ks_fail_memory(err);
	ks_value_free(ks_value_detach(record, "written"));
	ks_value_set_text(record, "outcome", STEP_DONE);
	cli_set_time(record, "started");
	status = c->rehearsal.folder != NULL ? cli_rehearse_step(c, record, err)
	                                     : perform(c, record, err);
	cli_set_time(record, "finished");
	ks_value_free(KS_TAKE(c->committed));
	if (status != KS_OK) {
		ks_value_set_text(record, "outcome", c->closed ? STEP_DIFFERS : STEP_FAILED);
		cli_set_error(record, err);
		c->stopped = !c->closed && cli_check_interrupt(&later) != KS_OK;
		(void)cli_journal_note(c, record, &later);
		return status;
	}
	KS_TRY(cli_journal_note(c, record, err));
	c->next++;
	return KS_OK;
}
