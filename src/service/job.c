#include "service/job.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"

#define DEVICE_MARK "{device}"
#define PIECE_SIZE ((off_t)(4 * KS_MIB))

enum {
	MAX_WARNINGS_SENT = 8
};

/* Other statuses are 422 if the input is at fault, and else 503. */
static const struct {
	ks_status status;
	int code;
	const char *title;
} codes[] = {
    {KS_OK, 200, "OK"},
    {KS_ERR_USAGE, 400, "Bad Request"},
    {KS_ERR_NOT_ALLOWED, 403, "Forbidden"},
    {KS_ERR_NOT_FOUND, 404, "Not Found"},
    {KS_OK, 405, "Method Not Allowed"},
    {KS_ERR_CONFLICT, 409, "Conflict"},
    {KS_ERR_LIMIT, 413, "Content Too Large"},
    {KS_ERR_INPUT, 422, "Unprocessable Content"},
    {KS_ERR_TAMPERED, 500, "Internal Server Error"},
};

static int
code_of(ks_status status)
{
	for (size_t i = 0; i < KS_COUNT(codes); i++)
		if (codes[i].status == status)
			return codes[i].code;
	return ks_status_exit_code(status) == 1 ? 422 : 503;
}

static const char *
title_of(int code)
{
	for (size_t i = 0; i < KS_COUNT(codes); i++)
		if (codes[i].code == code)
			return codes[i].title;
	return "Service Unavailable";
}

static void
reset_answer(service_answer *answer)
{
	ks_value_free(answer->result);
	ks_buf_clear(&answer->text);
	if (answer->file >= 0)
		close(answer->file);
	*answer = (service_answer){.code = 200, .media_type = "application/json", .file = -1};
}

service_job *
service_job_new(struct evhttp_request *http)
{
	service_job *job = malloc(sizeof(*job));

	if (job == NULL)
		return NULL;
	*job = (service_job){.http = http,
	                     .started = ks_time_monotonic(),
	                     .upload = -1,
	                     .body = evbuffer_new(),
	                     .answer.file = -1};
	if (job->body != NULL &&
	    evbuffer_add_buffer(job->body, evhttp_request_get_input_buffer(http)) == 0)
		return job;
	service_job_free(job);
	return NULL;
}

void
service_job_free(service_job *job)
{
	reset_answer(&job->answer);
	if (job->body != NULL)
		evbuffer_free(job->body);
	if (job->upload >= 0)
		close(job->upload);
	X509_free(job->cert);
	ks_value_free(job->client);
	free(job->device);
	free(job->query);
	free(job);
}

void
service_job_fail(service_job *job, const ks_error *err)
{
	reset_answer(&job->answer);
	job->answer.error = *err;
	job->answer.code = code_of(err->status);
}

const char *
service_job_method(const service_job *job)
{
	static const char *const names[] = {"GET",     "POST",  "HEAD",    "PUT",  "DELETE",
	                                    "OPTIONS", "TRACE", "CONNECT", "PATCH"};

	for (size_t bit = 0; bit < KS_COUNT(names); bit++)
		if (evhttp_request_get_command(job->http) == 1U << bit)
			return names[bit];
	return "other";
}

static bool
path_matches(const char *pattern, const char *path, ks_bytes *device)
{
	const char *mark = strstr(pattern, DEVICE_MARK);
	size_t before;

	*device = KS_NO_BYTES;
	if (mark == NULL)
		return ks_streq(pattern, path);
	before = (size_t)(mark - pattern);
	if (strncmp(pattern, path, before) != 0)
		return false;
	*device = (ks_bytes){(const uint8_t *)path + before, strcspn(path + before, "/")};
	return device->len > 0 && ks_streq(mark + strlen(DEVICE_MARK), path + before + device->len);
}

static ks_status
find_route(service_job *job, ks_error *err)
{
	const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(job->http);
	const char *path = evhttp_uri_get_path(uri), *query = evhttp_uri_get_query(uri);
	KS_AUTO(ks_buf) encoded = {0};
	ks_bytes device = KS_NO_BYTES;

	for (size_t i = 0; path != NULL && job->route == NULL && i < SERVICE_ROUTES; i++)
		if (path_matches(service_routes[i].path, path, &device))
			job->route = &service_routes[i];
	if (job->route == NULL)
		return ks_fail(err, KS_ERR_NOT_FOUND, "there is no such route");
	/* It would cut a name short, and so name something else. */
	if (strstr(evhttp_request_get_uri(job->http), "%00") != NULL)
		return ks_fail(err, KS_ERR_USAGE, "the URL holds a NUL character");
	ks_buf_add_bytes(&encoded, device);
	KS_TRY(ks_buf_check(&encoded, err));
	job->device = evhttp_uridecode(ks_buf_text(&encoded), 0, NULL);
	job->query = strdup(query != NULL ? query : "");
	return job->device != NULL && job->query != NULL ? KS_OK : ks_fail_memory(err);
}

bool
service_job_route(service_job *job)
{
	ks_error err;

	if (find_route(job, &err) != KS_OK) {
		service_job_fail(job, &err);
		return false;
	}
	if (ks_streq(service_job_method(job), job->route->method))
		return true;
	ks_error_set(&err, KS_ERR_USAGE, "this route takes %s", job->route->method);
	service_job_fail(job, &err);
	job->answer.code = 405;
	return false;
}

static ks_status
authorise(service_job *job, ks_vault *vault, ks_error *err)
{
	static const char *const roles[] = {"station", "operator", "auditor"}; /* by bit */
	const char *role;

	ks_value_free(KS_TAKE(job->client));
	KS_TRY(ks_client_find(vault, job->cert, &job->client, err));
	role = ks_value_get_text(job->client, "role");
	for (size_t bit = 0; bit < KS_COUNT(roles); bit++)
		if ((job->route->roles & 1U << bit) != 0 && ks_streq(role, roles[bit]))
			return KS_OK;
	return ks_fail(err, KS_ERR_NOT_ALLOWED, "the role %s may not use this route", role);
}

ks_status
service_job_run(service_job *job, ks_vault *vault)
{
	ks_status status;
	ks_error err;

	reset_answer(&job->answer);
	status = authorise(job, vault, &err);
	if (status == KS_OK)
		status = job->route->handle(job, vault, &err);
	err.status = status;
	if (status != KS_OK)
		service_job_fail(job, &err);
	return status;
}

/* Each piece is mapped by itself and unmapped once sent, so memory does not grow with the file. */
static bool
add_file(struct evbuffer *body, int file)
{
	struct stat info;
	bool added = fstat(file, &info) == 0;

	for (off_t at = 0; added && at < info.st_size; at += PIECE_SIZE) {
		const off_t size = info.st_size - at < PIECE_SIZE ? info.st_size - at : PIECE_SIZE;
		struct evbuffer_file_segment *piece =
		    evbuffer_file_segment_new(file, at, size, EVBUF_FS_DISABLE_SENDFILE);

		added = piece != NULL && evbuffer_add_file_segment(body, piece, 0, size) == 0;
		if (added)
			evbuffer_file_segment_free(piece);
	}
	return added;
}

static void
add_warnings(struct evkeyvalq *headers, const ks_value *warnings)
{
	for (size_t i = 0; i < ks_value_count(warnings) && i < MAX_WARNINGS_SENT; i++) {
		KS_AUTO(ks_buf) line = {0};

		ks_text_add_printable(&line, ks_value_text(ks_value_at(warnings, i)));
		evhttp_add_header(headers, "Keysluice-Warning", ks_buf_text(&line));
	}
}

/* RFC 9457. With the type "about:blank", the title is that of the HTTP status. */
static void
describe_problem(service_answer *answer)
{
	ks_value *problem = answer->result = ks_value_new_object();

	answer->media_type = "application/problem+json";
	ks_value_set_text(problem, "type", "about:blank");
	ks_value_set_text(problem, "title", title_of(answer->code));
	ks_value_set_int(problem, "status", answer->code);
	ks_value_set_text(problem, "code", ks_status_code(answer->error.status));
	ks_value_set_text(problem, "detail", answer->error.message);
}

static bool
add_body(service_answer *answer, struct evbuffer *body)
{
	ks_error ignored;

	if (answer->file >= 0)
		return add_file(body, answer->file);
	if (answer->text.len == 0) {
		if (ks_value_write(answer->result, false, &answer->text, &ignored) != KS_OK)
			return false;
		ks_buf_add_byte(&answer->text, '\n');
	}
	return !answer->text.failed && evbuffer_add(body, answer->text.data, answer->text.len) == 0;
}

void
service_job_send(service_job *job)
{
	struct evhttp_request *http = job->http;
	struct evkeyvalq *headers = evhttp_request_get_output_headers(http);
	struct evbuffer *body = evhttp_request_get_output_buffer(http);
	service_answer *answer = &job->answer;

	if (answer->code != 200)
		describe_problem(answer);
	if (evhttp_request_get_command(http) != EVHTTP_REQ_HEAD && !add_body(answer, body)) {
		evbuffer_drain(body, evbuffer_get_length(body));
		answer->code = 503;
	}
	evhttp_add_header(headers, "Content-Type", answer->media_type);
	evhttp_add_header(headers, "Cache-Control", "no-store");
	if (answer->code == 405)
		evhttp_add_header(headers, "Allow", job->route->method);
	if (answer->code == 503)
		evhttp_add_header(headers, "Retry-After", "1");
	if (answer->file >= 0)
		add_warnings(headers, ks_value_get(answer->result, "warnings"));
	job->http = NULL;
	evhttp_send_reply(http, answer->code, title_of(answer->code), NULL);
}
