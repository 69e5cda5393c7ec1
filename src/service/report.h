/* The log, one JSON object a line on standard error, and the Prometheus metrics. */
#ifndef KS_SERVICE_REPORT_H
#define KS_SERVICE_REPORT_H

#include <stdatomic.h>

#include "service/job.h"

enum {
	SERVICE_CODES = 600,
	SERVICE_BUCKETS = 9
};

/* Any thread may use it. Zero it to start. */
struct service_metrics {
	struct {
		atomic_ullong by_code[SERVICE_CODES];
		atomic_ullong by_time[SERVICE_BUCKETS + 1];
		atomic_ullong microseconds;
	} routes[SERVICE_ROUTES + 1]; /* the last is for paths that are no route */
	atomic_ullong connections;
	atomic_ullong refused_certificates;
	atomic_ullong commits;
};

void service_metrics_write(service_metrics *metrics, ks_buf *out);

/* A line with the time and the event, for the caller to add to. */
ks_value *service_log_begin(const char *event);
/* Takes `line`. */
void service_log(ks_value *line);
/* Logs and counts a job that is about to be answered. */
void service_report(const service_job *job);

#endif
