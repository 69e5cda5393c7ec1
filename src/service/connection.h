/* TLS connections: who gets one, how many there are, and how much each may send. */
#ifndef KS_SERVICE_CONNECTION_H
#define KS_SERVICE_CONNECTION_H

#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <openssl/ssl.h>

#include "service/job.h"

/* For the event loop alone. Set `vault` and `metrics`, and zero the rest. */
typedef struct {
	ks_vault *vault;
	service_metrics *metrics;
	struct evconnlistener *listener; /* borrowed; paused while all connections are in use */
	SSL_CTX *tls;
	LIST_HEAD(, service_connection) open;
} service_gate;

ks_status service_gate_open(service_gate *gate, const char *identity, ks_error *err);
/* For evhttp_set_bevcb(), with a gate. The connection lives as long as the bufferevent. */
struct bufferevent *service_gate_connect(struct event_base *base, void *context);
/* Gives a new job its client's certificate and the stored part of its body. */
ks_status service_gate_admit(service_job *job, ks_error *err);
/* Whether a request is on its way in, or an answer on its way out. */
bool service_gate_is_busy(const service_gate *gate);
/* After the last connection is gone. */
void service_gate_clear(service_gate *gate);

#endif
