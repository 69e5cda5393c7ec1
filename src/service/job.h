/* A job is one HTTP request. The event loop makes it, a lane runs it, and the loop answers it. */
#ifndef KS_SERVICE_JOB_H
#define KS_SERVICE_JOB_H

#include <sys/queue.h>

#include <event2/buffer.h>
#include <event2/http.h>

#include <keysluice/keysluice.h>

#include "base/pki.h"

typedef struct service_job service_job;
typedef struct service_metrics service_metrics;

typedef enum {
	SERVICE_STATION = 1 << 0,
	SERVICE_OPERATOR = 1 << 1,
	SERVICE_AUDITOR = 1 << 2
} service_role;

typedef enum {
	SERVICE_LINE,  /* one thread, which commits all that waits together */
	SERVICE_QUERY, /* reads */
	SERVICE_BULK,  /* whole files */
	SERVICE_LANES
} service_lane;

typedef struct {
	const char *method;
	const char *path; /* as in doc/openapi.yaml */
	unsigned roles;
	service_lane lane;
	ks_status (*handle)(service_job *job, ks_vault *vault, ks_error *err);
	ks_operation *operation;
	const ks_option *options; /* all that a client may set; ends with KS_OPT_NONE */
	const char *media_type;   /* of the file that the operation writes, if it writes one */
} service_route;

enum {
	SERVICE_ROUTES = 12
};

extern const service_route service_routes[SERVICE_ROUTES];

/* What a lane makes of a job: JSON, text or a file, or else an error. */
typedef struct {
	int code;
	ks_error error;
	const char *media_type;
	ks_value *result; /* beside a file, only its warnings are sent */
	ks_buf text;
	int file; /* or -1 */
} service_answer;

/* It owns its members, but for those that say otherwise. */
struct service_job {
	STAILQ_ENTRY(service_job) next;
	struct evhttp_request *http; /* libevent's; for the event loop alone */
	const ks_request *settings;  /* borrowed: the options of `serve` */
	service_metrics *metrics;    /* borrowed */
	const service_route *route;  /* NULL if there is none */
	double started;
	X509 *cert;
	ks_value *client; /* from ks_client_find() */
	char *device;
	char *query;
	int upload;            /* a file with the start of the body, or -1 */
	struct evbuffer *body; /* the rest of it */
	service_answer answer;
};

typedef STAILQ_HEAD(service_jobs, service_job) service_jobs;

/* NULL when memory runs out. It takes the request's body. */
service_job *service_job_new(struct evhttp_request *http);
void service_job_free(service_job *job);
const char *service_job_method(const service_job *job);
/* Sets `route`, `device` and `query`, or else fails the job. */
bool service_job_route(service_job *job);
/* Checks the client's role and calls the route, which replaces any earlier answer. */
ks_status service_job_run(service_job *job, ks_vault *vault);
/* Replaces the answer by an error. */
void service_job_fail(service_job *job, const ks_error *err);
/* Sends the answer. `http` is void afterwards. */
void service_job_send(service_job *job);

#endif
