/* The event loop: it listens, hands requests to the lanes, and sends their answers. */
#include "service/server.h"

#include <netdb.h>
#include <netinet/tcp.h>
#include <signal.h>

#include <event2/thread.h>

#include "base/clock.h"
#include "base/codec.h"
#include "service/connection.h"
#include "service/lanes.h"
#include "service/options.h"
#include "service/report.h"

#define DEFAULT_HOST "127.0.0.1"
#define DEFAULT_PORT "8443"

enum {
	MAX_HEADERS = 16 * 1024,
	IDLE_SECONDS = 60,
	GRACE_SECONDS = 60, /* for transfers, after the last job of a service that stops */
	BACKLOG = 512
};

typedef enum {
	ON_DONE,
	ON_TERMINATE,
	ON_INTERRUPT,
	ON_DRAIN,
	EVENTS
} event_name;

typedef struct {
	const ks_request *settings;
	struct event_base *base;
	struct event *events[EVENTS];
	struct evhttp *http;
	struct evhttp_bound_socket *socket; /* NULL once it is stopping */
	service_gate gate;
	service_lanes *lanes;
	size_t running;
	uint64_t answered;
	double grace_from;
} server;

typedef struct addrinfo addresses;
KS_DEFINE_AUTO_PTR(addresses, freeaddrinfo);

static void
server_clear(server *s)
{
	service_lanes_stop(s->lanes);
	s->gate.listener = NULL;
	if (s->http != NULL)
		evhttp_free(s->http);
	for (size_t i = 0; i < EVENTS; i++)
		if (s->events[i] != NULL)
			event_free(s->events[i]);
	if (s->base != NULL) {
		/* libevent frees the closed connections from its loop. */
		event_base_loop(s->base, EVLOOP_NONBLOCK);
		event_base_free(s->base);
	}
	service_gate_clear(&s->gate);
}

static void
answer(server *s, service_job *job)
{
	if (s->socket == NULL)
		evhttp_add_header(evhttp_request_get_output_headers(job->http), "Connection",
		                  "close");
	service_report(job);
	service_job_send(job);
	service_job_free(job);
	s->answered++;
}

static void
on_request(struct evhttp_request *http, void *context)
{
	service_job *job = service_job_new(http);
	server *s = context;
	ks_error err;

	if (job == NULL) {
		evhttp_send_error(http, HTTP_SERVUNAVAIL, NULL);
		return;
	}
	job->settings = s->settings;
	job->metrics = s->gate.metrics;
	if (service_gate_admit(job, &err) != KS_OK) {
		service_job_fail(job, &err);
	} else if (service_job_route(job)) {
		s->running++;
		service_lanes_add(s->lanes, job);
		return;
	}
	answer(s, job);
}

static void
on_done(evutil_socket_t fd, short what, void *context)
{
	service_jobs done = STAILQ_HEAD_INITIALIZER(done);
	server *s = context;
	service_job *job;

	(void)fd;
	(void)what;
	service_lanes_collect(s->lanes, &done);
	while ((job = STAILQ_FIRST(&done)) != NULL) {
		STAILQ_REMOVE_HEAD(&done, next);
		s->running--;
		answer(s, job);
	}
}

static void
on_drain(evutil_socket_t fd, short what, void *context)
{
	server *s = context;

	(void)fd;
	(void)what;
	if (s->running > 0)
		s->grace_from = ks_time_monotonic();
	else if (!service_gate_is_busy(&s->gate) ||
	         ks_time_monotonic() - s->grace_from > GRACE_SECONDS)
		event_base_loopbreak(s->base);
}

static void
on_signal(evutil_socket_t number, short what, void *context)
{
	const struct timeval often = {0, 20000};
	server *s = context;

	(void)number;
	(void)what;
	if (s->socket == NULL)
		return;
	s->gate.listener = NULL;
	evhttp_del_accept_socket(s->http, KS_TAKE(s->socket));
	service_log(service_log_begin("stopping"));
	s->grace_from = ks_time_monotonic();
	event_add(s->events[ON_DRAIN], &often);
}

/* "HOST:PORT", "[IPV6]:PORT", or with no host, loopback. */
static ks_status
resolve(const char *listen, addresses **found, ks_error *err)
{
	const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
	const char *colon = strrchr(listen, ':'), *port = colon != NULL ? colon + 1 : listen;
	const int length = colon != NULL ? (int)(colon - listen) : 0;
	const int bracket = length > 2 && listen[0] == '[' && listen[length - 1] == ']';
	KS_AUTO(ks_buf) host = {0};
	uint64_t number;
	int problem;

	if (!ks_parse_uint(port, UINT16_MAX, &number))
		return ks_fail(err, KS_ERR_USAGE, "--listen is \"%s\"; it must be HOST:PORT",
		               listen);
	ks_buf_printf(&host, "%.*s", length - 2 * bracket, listen + bracket);
	problem =
	    getaddrinfo(host.len > 0 ? ks_buf_text(&host) : DEFAULT_HOST, port, &hints, found);
	if (problem != 0)
		return ks_fail(err, KS_ERR_USAGE, "--listen %s: %s", listen, gai_strerror(problem));
	return KS_OK;
}

/* With port 0 the system chooses one, and this line is how to learn it. */
static void
log_listening(int fd)
{
	ks_value *line = service_log_begin("listening");
	struct sockaddr_storage address = {0};
	socklen_t size = sizeof(address);
	char host[NI_MAXHOST], port[NI_MAXSERV];

	if (getsockname(fd, (struct sockaddr *)&address, &size) == 0 &&
	    getnameinfo((struct sockaddr *)&address, size, host, sizeof(host), port, sizeof(port),
	                NI_NUMERICHOST | NI_NUMERICSERV) == 0)
		ks_value_set(line, "url",
		             strchr(host, ':') != NULL
		                 ? ks_value_new_format("https://[%s]:%s", host, port)
		                 : ks_value_new_format("https://%s:%s", host, port));
	service_log(line);
}

static ks_status
start_listening(server *s, const char *listen, const addresses *address, ks_error *err)
{
	const int on = 1;
	struct evconnlistener *listener = evconnlistener_new_bind(
	    s->base, NULL, NULL, LEV_OPT_REUSEABLE | LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
	    BACKLOG, address->ai_addr, (int)address->ai_addrlen);

	if (listener == NULL)
		return ks_fail_errno(err, KS_ERR_IO, "cannot listen on %s", listen);
	s->socket = evhttp_bind_listener(s->http, listener);
	if (s->socket == NULL) {
		evconnlistener_free(listener);
		return ks_fail_memory(err);
	}
	s->gate.listener = listener;
	/* Connections inherit it. Without it, an answer's body waits for its headers' ACK. */
	(void)setsockopt(evconnlistener_get_fd(listener), IPPROTO_TCP, TCP_NODELAY, &on,
	                 sizeof(on));
	log_listening(evconnlistener_get_fd(listener));
	return KS_OK;
}

static ks_status
make_loop(server *s, ks_error *err)
{
	if (evthread_use_pthreads() != 0 || (s->base = event_base_new()) == NULL ||
	    (s->http = evhttp_new(s->base)) == NULL)
		return ks_fail_memory(err);
	s->events[ON_DONE] = event_new(s->base, -1, 0, on_done, s);
	s->events[ON_TERMINATE] = evsignal_new(s->base, SIGTERM, on_signal, s);
	s->events[ON_INTERRUPT] = evsignal_new(s->base, SIGINT, on_signal, s);
	s->events[ON_DRAIN] = event_new(s->base, -1, EV_PERSIST, on_drain, s);
	for (size_t i = 0; i < EVENTS; i++)
		if (s->events[i] == NULL || (i != ON_DONE && event_add(s->events[i], NULL) != 0))
			return ks_fail_memory(err);
	signal(SIGPIPE, SIG_IGN);
	evhttp_set_allowed_methods(s->http, UINT16_MAX); /* so that the routes refuse them */
	evhttp_set_max_headers_size(s->http, MAX_HEADERS);
	evhttp_set_max_body_size(s->http, SERVICE_MAX_JSON_BODY);
	evhttp_set_timeout(s->http, IDLE_SECONDS);
	evhttp_set_bevcb(s->http, service_gate_connect, &s->gate);
	evhttp_set_gencb(s->http, on_request, s);
	return KS_OK;
}

ks_status
service_run(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	const char *identity = ks_request_get(request, KS_OPT_IDENTITY, 0);
	const char *listen = ks_request_get(request, KS_OPT_LISTEN, 0);
	service_metrics metrics = {0};
	KS_AUTO(server) s = {request, .gate = {vault, .metrics = &metrics}};
	KS_AUTO_PTR(addresses) address = NULL;

	*result = NULL;
	if (listen == NULL)
		listen = DEFAULT_HOST ":" DEFAULT_PORT;
	KS_TRY(service_check_allow(request, err));
	KS_TRY(resolve(listen, &address, err));
	KS_TRY(service_gate_open(&s.gate, identity, err));
	KS_TRY(make_loop(&s, err));
	KS_TRY(service_lanes_start(vault, s.events[ON_DONE], &s.lanes, err));
	KS_TRY(start_listening(&s, listen, address, err));
	if (event_base_dispatch(s.base) < 0)
		return ks_fail_errno(err, KS_ERR_IO, "the event loop failed");
	*result = ks_value_new_object();
	ks_value_set_count(*result, "requests", s.answered);
	return KS_OK;
}
