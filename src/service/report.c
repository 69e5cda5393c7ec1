#include "service/report.h"

#include "base/clock.h"

#define DURATION "keysluice_request_duration_seconds"

static const double bounds[SERVICE_BUCKETS] = {0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10, 60};

ks_value *
service_log_begin(const char *event)
{
	ks_value *line = ks_value_new_object();
	char time[KS_TIME_SIZE];

	ks_time_format(ks_time_now(), time);
	ks_value_set_text(line, "time", time);
	ks_value_set_text(line, "event", event);
	return line;
}

void
service_log(ks_value *line)
{
	KS_AUTO(ks_buf) json = {0};
	ks_error ignored;

	if (ks_value_write(line, false, &json, &ignored) == KS_OK) {
		ks_buf_add_byte(&json, '\n');
		fputs(ks_buf_text(&json), stderr);
	}
	ks_value_free(line);
}

static void
count(const service_job *job, double seconds)
{
	const size_t route =
	    job->route != NULL ? (size_t)(job->route - service_routes) : SERVICE_ROUTES;
	size_t bucket = 0;

	while (bucket < SERVICE_BUCKETS && seconds > bounds[bucket])
		bucket++;
	job->metrics->routes[route].by_code[job->answer.code]++;
	job->metrics->routes[route].by_time[bucket]++;
	job->metrics->routes[route].microseconds += (unsigned long long)(seconds * 1e6);
}

void
service_report(const service_job *job)
{
	const double seconds = ks_time_monotonic() - job->started;
	ks_value *line = service_log_begin("request");
	char milliseconds[32];

	count(job, seconds);
	snprintf(milliseconds, sizeof(milliseconds), "%.1f", seconds * 1e3);
	ks_value_set_text(line, "client", ks_value_get_text(job->client, "name"));
	ks_value_set_text(line, "method", service_job_method(job));
	ks_value_set_text(line, "path",
	                  evhttp_uri_get_path(evhttp_request_get_evhttp_uri(job->http)));
	ks_value_set_int(line, "status", job->answer.code);
	ks_value_set(line, "ms", ks_value_new_number(ks_text_bytes(milliseconds)));
	if (job->answer.code != 200)
		ks_value_set_text(line, "error", job->answer.error.message);
	service_log(line);
}

static const char *
route_name(size_t route)
{
	return route < SERVICE_ROUTES ? service_routes[route].path : "other";
}

static void
write_heading(ks_buf *out, const char *name, const char *type, const char *help)
{
	ks_buf_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void
write_single(ks_buf *out, const char *name, const char *type, const char *help,
             unsigned long long value)
{
	write_heading(out, name, type, help);
	ks_buf_printf(out, "%s %llu\n", name, value);
}

static void
write_counts(service_metrics *metrics, size_t route, ks_buf *out)
{
	for (int code = 0; code < SERVICE_CODES; code++) {
		const unsigned long long n = metrics->routes[route].by_code[code];

		if (n > 0 || code == 200)
			ks_buf_printf(out,
			              "keysluice_requests_total{route=\"%s\",status=\"%d\"} %llu\n",
			              route_name(route), code, n);
	}
}

static void
write_durations(service_metrics *metrics, size_t route, ks_buf *out)
{
	const char *name = route_name(route);
	unsigned long long total = 0;

	for (size_t i = 0; i < SERVICE_BUCKETS; i++) {
		total += metrics->routes[route].by_time[i];
		ks_buf_printf(out, DURATION "_bucket{route=\"%s\",le=\"%g\"} %llu\n", name,
		              bounds[i], total);
	}
	total += metrics->routes[route].by_time[SERVICE_BUCKETS];
	ks_buf_printf(out, DURATION "_bucket{route=\"%s\",le=\"+Inf\"} %llu\n", name, total);
	ks_buf_printf(out, DURATION "_sum{route=\"%s\"} %.6f\n", name,
	              (double)metrics->routes[route].microseconds / 1e6);
	ks_buf_printf(out, DURATION "_count{route=\"%s\"} %llu\n", name, total);
}

void
service_metrics_write(service_metrics *metrics, ks_buf *out)
{
	write_heading(out, "keysluice_requests_total", "counter", "Requests that were answered.");
	for (size_t route = 0; route <= SERVICE_ROUTES; route++)
		write_counts(metrics, route, out);
	write_heading(out, DURATION, "histogram", "From the end of a request to its answer.");
	for (size_t route = 0; route <= SERVICE_ROUTES; route++)
		write_durations(metrics, route, out);
	write_single(out, "keysluice_connections", "gauge", "Open connections.",
	             metrics->connections);
	write_single(out, "keysluice_refused_certificates_total", "counter",
	             "Handshakes with an unknown or expired certificate.",
	             metrics->refused_certificates);
	write_single(out, "keysluice_commits_total", "counter",
	             "Groups of station requests that were committed.", metrics->commits);
}
