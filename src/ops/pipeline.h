/*
 * Token work on many items, beside the thread that makes them. The caller adds items; workers take
 * them in chunks, each in a session of its own; the caller's thread finishes them in their order.
 * So the result, and which error comes first, do not depend on the number of workers.
 */
#ifndef KS_OPS_PIPELINE_H
#define KS_OPS_PIPELINE_H

#include "ops/vault.h"

typedef struct ks_pipeline ks_pipeline;

typedef struct {
	size_t item_size;
	/* On a worker. It may only read `context`. */
	ks_status (*work)(void *context, ks_session *session, void *items, size_t count,
	                  ks_error *err);
	/* On the caller's thread, inside ks_pipeline_add() or ks_pipeline_drain(). */
	ks_status (*finish)(void *context, void *item, ks_error *err);
	void (*clear)(void *item);
	void *context;
} ks_stages;

/* It has as many workers as the request's --jobs says. */
ks_status ks_pipeline_new(ks_vault *vault, const ks_request *request, const ks_stages *stages,
                          ks_pipeline **pipeline, ks_error *err);
/* Stops the workers and drops what is unfinished. */
void ks_pipeline_free(ks_pipeline *pipeline);
KS_DEFINE_AUTO_PTR(ks_pipeline, ks_pipeline_free);

/* A zeroed item, to be filled in before the next call. `weight` is about the memory it holds. */
ks_status ks_pipeline_add(ks_pipeline *pipeline, size_t weight, void **item, ks_error *err);
/* Finishes every item. More may be added afterwards. */
ks_status ks_pipeline_drain(ks_pipeline *pipeline, ks_error *err);

#endif
