/* The HTTPS service. doc/service.md describes it. */
#ifndef KS_SERVICE_SERVER_H
#define KS_SERVICE_SERVER_H

#include <keysluice/vault.h>

/* Serves until SIGTERM or SIGINT. It logs to standard error. */
ks_operation service_run;

#endif
