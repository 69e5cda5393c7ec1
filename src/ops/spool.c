#include "ops/spool.h"

#include <errno.h>
#include <unistd.h>

#include "base/output.h"

#define BLOCK_SIZE (256 * KS_KIB)

static ks_status
spill(ks_spool *spool, ks_error *err)
{
	const size_t len = spool->tail.len;

	if (spool->blocks == 0)
		KS_TRY(ks_file_scratch(spool->folder, &spool->fd, err));
	spool->blocks++;
	KS_TRY(ks_fd_write(spool->fd, (ks_bytes){(const uint8_t *)&len, sizeof(len)}, spool->folder,
	                   err));
	KS_TRY(ks_fd_write(spool->fd, ks_buf_bytes(&spool->tail), spool->folder, err));
	ks_buf_truncate(&spool->tail, 0);
	return KS_OK;
}

ks_status
ks_spool_add(ks_spool *spool, ks_bytes head, ks_bytes body, ks_error *err)
{
	ks_buf_add_uint(&spool->tail, head.len + body.len, 4);
	ks_buf_add_bytes(&spool->tail, head);
	ks_buf_add_bytes(&spool->tail, body);
	KS_TRY(ks_buf_check(&spool->tail, err));
	return spool->tail.len >= BLOCK_SIZE ? spill(spool, err) : KS_OK;
}

static ks_status
visit_block(ks_bytes block, ks_spool_visitor *visit, void *context, ks_error *err)
{
	ks_bytes item;

	while (ks_bytes_take_field(&block, &item))
		KS_TRY(visit(context, item, err));
	return KS_OK;
}

static ks_status
read_exactly(const ks_spool *spool, void *into, size_t len, off_t *offset, ks_error *err)
{
	if (into == NULL)
		return ks_fail_memory(err);
	if (TEMP_FAILURE_RETRY(pread(spool->fd, into, len, *offset)) != (ssize_t)len)
		return ks_fail_errno(err, KS_ERR_IO, "cannot read back a work file in %s",
		                     spool->folder);
	*offset += (off_t)len;
	return KS_OK;
}

ks_status
ks_spool_each(ks_spool *spool, ks_spool_visitor *visit, void *context, ks_error *err)
{
	KS_AUTO(ks_buf) block = {0};
	off_t offset = 0;

	for (uint64_t i = 0; i < spool->blocks; i++) {
		size_t len;

		KS_TRY(read_exactly(spool, &len, sizeof(len), &offset, err));
		ks_buf_truncate(&block, 0);
		KS_TRY(read_exactly(spool, ks_buf_extend(&block, len), len, &offset, err));
		KS_TRY(visit_block(ks_buf_bytes(&block), visit, context, err));
	}
	return visit_block(ks_buf_bytes(&spool->tail), visit, context, err);
}

void
ks_spool_clear(ks_spool *spool)
{
	if (spool->blocks > 0)
		close(spool->fd);
	spool->blocks = 0;
	ks_buf_clear(&spool->tail);
}
