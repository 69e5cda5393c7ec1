/* From what a client sent to a request. Options travel as an object whose members may repeat. */
#ifndef KS_SERVICE_OPTIONS_H
#define KS_SERVICE_OPTIONS_H

#include "service/job.h"

#define SERVICE_MAX_JSON_BODY KS_MIB

KS_DEFINE_AUTO_PTR(ks_request, ks_request_free);

/* A parameter with no value is left out, unless it is a flag. */
ks_status service_read_query(const service_job *job, ks_value **options, ks_error *err);
/* The body, which must be a JSON object or empty. There must be no query. */
ks_status service_read_json(const service_job *job, ks_value **options, ks_error *err);
/* Puts all of the body in `job->upload`, and makes that the request's input. */
ks_status service_read_file(service_job *job, const ks_vault *vault, ks_request *request,
                            ks_error *err);

/* A request by the job's client. Refuses options that the route or `serve --allow` does not list.
 */
ks_status service_make_request(const service_job *job, const ks_value *options,
                               ks_request **request, ks_error *err);

/* Whether `serve --allow` lists the word. */
bool service_allows(const ks_request *settings, const char *word);
/* Refuses a word that `serve --allow` does not know. */
ks_status service_check_allow(const ks_request *settings, ks_error *err);

#endif
