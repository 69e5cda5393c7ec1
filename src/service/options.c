#include "service/options.h"

#include <unistd.h>

#include <event2/keyvalq_struct.h>

#include "base/output.h"
#include "base/text.h"

#define ALLOW_WORDS "plaintext,unverified,no-mac,legacy"

static bool
next_word(const char **list, ks_bytes *word)
{
	size_t length;

	*list += strspn(*list, ", ");
	length = strcspn(*list, ", ");
	*word = (ks_bytes){(const uint8_t *)*list, length};
	*list += length;
	return length > 0;
}

static bool
list_has(const char *list, ks_bytes wanted)
{
	ks_bytes word;

	while (next_word(&list, &word))
		if (ks_bytes_equal(word, wanted))
			return true;
	return false;
}

static bool
allows(const ks_request *settings, ks_bytes word)
{
	const char *list;

	for (size_t i = 0; (list = ks_request_get(settings, KS_OPT_ALLOW, i)) != NULL; i++)
		if (list_has(list, word))
			return true;
	return false;
}

bool
service_allows(const ks_request *settings, const char *word)
{
	return allows(settings, ks_text_bytes(word));
}

ks_status
service_check_allow(const ks_request *settings, ks_error *err)
{
	const char *list;
	ks_bytes word;

	for (size_t i = 0; (list = ks_request_get(settings, KS_OPT_ALLOW, i)) != NULL; i++)
		while (next_word(&list, &word))
			if (!list_has(ALLOW_WORDS, word))
				return ks_fail(err, KS_ERR_USAGE,
				               "--allow has \"%.*s\"; its words are " ALLOW_WORDS,
				               (int)word.len, word.data);
	return KS_OK;
}

static ks_status
check_allowed(const service_job *job, const char *list, ks_error *err)
{
	ks_bytes word;

	while (next_word(&list, &word))
		if (!allows(job->settings, word))
			return ks_fail(
			    err, KS_ERR_NOT_ALLOWED,
			    "\"%.*s\" is not among the words of `keysluice serve --allow`",
			    (int)word.len, word.data);
	return KS_OK;
}

ks_status
service_read_query(const service_job *job, ks_value **options, ks_error *err)
{
	struct evkeyvalq parameters;
	const struct evkeyval *at;

	if (evhttp_parse_query_str(job->query, &parameters) != 0)
		return ks_fail(err, KS_ERR_USAGE, "the query must have the form name=value&...");
	*options = ks_value_new_object();
	TAILQ_FOREACH(at, &parameters, next)
	{
		const ks_option option = ks_option_by_name(at->key);

		if (*at->value != '\0' || option == KS_OPT_NONE ||
		    ks_option_kind_of(option) == KS_OPTION_FLAG)
			ks_value_append(*options, ks_text_bytes(at->key),
			                ks_value_new_text(at->value));
	}
	evhttp_clear_headers(&parameters);
	return ks_value_check(*options, err);
}

ks_status
service_read_json(const service_job *job, ks_value **options, ks_error *err)
{
	const size_t length = evbuffer_get_length(job->body);
	KS_AUTO(ks_buf) text = {0};
	const uint8_t *raw;

	if (*job->query != '\0')
		return ks_fail(err, KS_ERR_USAGE, "this route takes its options in the body");
	if (job->upload >= 0 || length > SERVICE_MAX_JSON_BODY)
		return ks_fail(err, KS_ERR_LIMIT, "the body is larger than the limit of 1 MiB");
	raw = length > 0 ? evbuffer_pullup(job->body, -1) : (const uint8_t *)"{}";
	if (raw == NULL)
		return ks_fail_memory(err);
	if (ks_text_decode(&text, (ks_bytes){raw, length > 0 ? length : 2}, NULL, err) != KS_OK ||
	    ks_value_from_json(ks_buf_text(&text), text.len, options, err) != KS_OK) {
		ks_error_prefix(err, "the body");
		return err->status = KS_ERR_USAGE;
	}
	if (ks_value_type_of(*options) != KS_VALUE_OBJECT)
		return ks_fail(err, KS_ERR_USAGE, "the body must be a JSON object");
	return KS_OK;
}

ks_status
service_read_file(service_job *job, const ks_vault *vault, ks_request *request, ks_error *err)
{
	if (job->upload < 0)
		KS_TRY(ks_file_scratch(ks_vault_folder(vault), &job->upload, err));
	while (evbuffer_get_length(job->body) > 0)
		if (evbuffer_write(job->body, job->upload) <= 0)
			return ks_fail_errno(err, KS_ERR_IO, "cannot store the upload");
	if (lseek(job->upload, 0, SEEK_SET) != 0)
		return ks_fail_errno(err, KS_ERR_IO, "cannot read the upload");
	ks_request_set_input(request, job->upload, "upload");
	return KS_OK;
}

static ks_status
add_flag(ks_request *request, ks_option option, const ks_value *value, ks_error *err)
{
	const char *text = ks_value_text(value);

	if (text == NULL && ks_value_type_of(value) == KS_VALUE_BOOL)
		text = ks_value_is_true(value) ? "true" : "false";
	if (text != NULL && (*text == '\0' || list_has("true,1", ks_text_bytes(text))))
		return ks_request_add(request, option, NULL, err);
	if (list_has("false,0", ks_text_bytes(text)))
		return KS_OK;
	return ks_fail(err, KS_ERR_USAGE, "\"%s\" must be true or false", ks_option_name(option));
}

static bool
may_repeat(const service_job *job, ks_option option)
{
	static const ks_option lists[] = {KS_OPT_ALLOW, KS_OPT_DEVICE,   KS_OPT_ID,  KS_OPT_STATE,
	                                  KS_OPT_KEK,   KS_OPT_ENVELOPE, KS_OPT_KEY, KS_OPT_TO};
	ks_operation *operation = job->route->operation;

	for (size_t i = 0; i < KS_COUNT(lists); i++)
		if (lists[i] == option)
			return true;
	return option == KS_OPT_BATCH ? operation == ks_list || operation == ks_export
	                              : option == KS_OPT_FROM && operation == ks_ocmf_verify;
}

static ks_status
add_value(const service_job *job, ks_request *request, ks_option option, const ks_value *value,
          ks_error *err)
{
	const char *text = ks_value_text(value);

	if (ks_value_type_of(value) == KS_VALUE_NULL)
		return KS_OK;
	if (ks_option_kind_of(option) == KS_OPTION_FLAG)
		return add_flag(request, option, value, err);
	if (text == NULL)
		return ks_fail(err, KS_ERR_USAGE, "\"%s\" must be text", ks_option_name(option));
	if (ks_request_count(request, option) > 0 && !may_repeat(job, option))
		return ks_fail(err, KS_ERR_USAGE, "\"%s\" takes one value", ks_option_name(option));
	if (option == KS_OPT_ALLOW)
		KS_TRY(check_allowed(job, text, err));
	return ks_request_add(request, option, text, err);
}

static ks_status
add_member(const service_job *job, ks_request *request, const char *name, const ks_value *value,
           ks_error *err)
{
	const ks_option option = ks_option_by_name(name);
	const ks_option *listed = job->route->options;

	while (*listed != KS_OPT_NONE && *listed != option)
		listed++;
	if (*listed == KS_OPT_NONE)
		return ks_fail(err, KS_ERR_USAGE, "this route has no option \"%s\"", name);
	if (ks_value_type_of(value) != KS_VALUE_ARRAY)
		return add_value(job, request, option, value, err);
	/* Left out, it would select more keys instead of none. */
	if (ks_value_count(value) == 0 && option != KS_OPT_ALLOW)
		return ks_fail(err, KS_ERR_USAGE, "\"%s\" is an empty list", name);
	for (size_t i = 0; i < ks_value_count(value); i++)
		KS_TRY(add_value(job, request, option, ks_value_at(value, i), err));
	return KS_OK;
}

ks_status
service_make_request(const service_job *job, const ks_value *options, ks_request **request,
                     ks_error *err)
{
	KS_AUTO_PTR(ks_request) made = ks_request_new();

	if (made == NULL)
		return ks_fail_memory(err);
	KS_TRY(ks_request_add(made, KS_OPT_ACTOR, ks_value_get_text(job->client, "name"), err));
	for (size_t i = 0; i < ks_value_count(options); i++)
		KS_TRY(add_member(job, made, ks_value_name_at(options, i), ks_value_at(options, i),
		                  err));
	*request = KS_TAKE(made);
	return KS_OK;
}
