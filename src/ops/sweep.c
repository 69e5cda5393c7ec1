#include "ops/sweep.h"

#include "ops/pipeline.h"

typedef struct {
	ks_vault *vault;
	const ks_request *request;
	const ks_sweep *sweep;
	ks_pipeline *pipeline;
	uint64_t done;
	uint64_t total;
} run;

/* Appends the seal that each row should have. */
static ks_status
seal_all(const run *r, ks_session *session, const ks_swept *items, size_t count, ks_buf *seals,
         ks_error *err)
{
	const ks_sealer sealer = {session, &r->vault->seal_key};
	KS_AUTO(ks_buf) digests = {0};

	for (size_t i = 0; i < count; i++)
		KS_TRY(ks_seal_digest(
		    (ks_bytes){items[i].memory.data, items[i].memory.len - items[i].row.seal.len},
		    &digests, err));
	return ks_seal_all(&sealer, ks_buf_bytes(&digests), seals, err);
}

static ks_status
reseal(const run *r, ks_session *session, ks_swept *items, size_t count, ks_error *err)
{
	KS_AUTO(ks_buf) seals = {0};

	for (size_t i = 0; i < count; i++) {
		KS_AUTO(ks_buf) old = items[i].memory;

		items[i].memory = (ks_buf){0};
		KS_TRY(ks_row_hold(&items[i].row, &items[i].memory, err));
	}
	KS_TRY(seal_all(r, session, items, count, &seals, err));
	for (size_t i = 0; i < count; i++)
		memcpy(items[i].memory.data + items[i].memory.len - KS_SEAL_SIZE,
		       seals.data + i * KS_SEAL_SIZE, KS_SEAL_SIZE);
	return KS_OK;
}

static ks_status
work(void *context, ks_session *session, void *chunk, size_t count, ks_error *err)
{
	const run *r = context;
	KS_AUTO(ks_buf) seals = {0};
	ks_swept *items = chunk;

	KS_TRY(seal_all(r, session, items, count, &seals, err));
	for (size_t i = 0; i < count; i++) {
		KS_TRY(ks_seal_compare(seals.data + i * KS_SEAL_SIZE, items[i].row.seal, "the key",
		                       items[i].row.id, err));
		if (r->sweep->work != NULL)
			KS_TRY(r->sweep->work(r->sweep->context, session, &items[i], err));
	}
	return r->sweep->reseal ? reseal(r, session, items, count, err) : KS_OK;
}

static ks_status
finish(void *context, void *item, ks_error *err)
{
	run *r = context;

	if (++r->done % 256 == 0)
		ks_request_progress(r->request, r->sweep->stage, r->done, r->total);
	return r->sweep->finish != NULL ? r->sweep->finish(r->sweep->context, item, err) : KS_OK;
}

static void
clear(void *swept)
{
	ks_swept *item = swept;

	ks_buf_clear(&item->memory);
	ks_buf_clear(&item->wrapped);
	ks_buf_clear(&item->mac);
}

/* The row is copied first: finishing earlier items may write to the table and so unsettle it. */
static ks_status
add(void *context, const ks_row *row, bool *stop, ks_error *err)
{
	const run *r = context;
	KS_AUTO(ks_buf) memory = {0};
	ks_row held = *row;
	void *item;

	(void)stop;
	KS_TRY(ks_row_hold(&held, &memory, err));
	KS_TRY(ks_pipeline_add(r->pipeline, memory.len, &item, err));
	*(ks_swept *)item = (ks_swept){.row = held, .memory = memory};
	memory = (ks_buf){0};
	return KS_OK;
}

ks_status
ks_sweep_run(ks_vault *vault, const ks_request *request, const ks_selection *selection,
             uint64_t total, const ks_sweep *sweep, ks_error *err)
{
	run r = {.vault = vault, .request = request, .sweep = sweep, .total = total};
	const ks_stages stages = {sizeof(ks_swept), work, finish, clear, &r};
	KS_AUTO_PTR(ks_pipeline) pipeline = NULL;

	KS_TRY(ks_pipeline_new(vault, request, &stages, &pipeline, err));
	r.pipeline = pipeline;
	KS_TRY(ks_keys_each(vault->store, selection, add, &r, err));
	return ks_pipeline_drain(pipeline, err);
}
