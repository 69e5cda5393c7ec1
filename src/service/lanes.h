/* The threads that use the token and the vault. A slow job holds up its own lane alone. */
#ifndef KS_SERVICE_LANES_H
#define KS_SERVICE_LANES_H

#include <event2/event.h>

#include "service/job.h"

typedef struct service_lanes service_lanes;

/* `wake` is made active when jobs are done. Stop `*lanes` also after a failure. */
ks_status service_lanes_start(ks_vault *vault, struct event *wake, service_lanes **lanes,
                              ks_error *err);
void service_lanes_add(service_lanes *lanes, service_job *job);
/* Appends the jobs that are done to `done`. */
void service_lanes_collect(service_lanes *lanes, service_jobs *done);
/* Waits for the jobs that were added, and frees them. */
void service_lanes_stop(service_lanes *lanes);

#endif
