/* RFC 3274 CompressedData. What passes through here is content in clear, and is wiped. */
#include <malloc.h>

#define ZLIB_CONST
#include <zlib.h>

#include "format/cms/message.h"

#define PIECE_SIZE (64 * KS_KIB)

typedef cms_compressed_data wiped_data;

static void
wiped_data_free(wiped_data *data)
{
	const ks_bytes packed = cms_bytes(data->encapContentInfo->eContent);

	if (packed.len > 0)
		explicit_bzero((uint8_t *)packed.data, packed.len);
	cms_compressed_data_free(data);
}

KS_DEFINE_AUTO_PTR(wiped_data, wiped_data_free);

static void *
allocate(void *context, unsigned count, unsigned size)
{
	(void)context;
	return calloc(count, size);
}

static void
wipe_and_free(void *context, void *memory)
{
	(void)context;
	explicit_bzero(memory, malloc_usable_size(memory));
	free(memory);
}

static z_stream
stream_over(ks_bytes input)
{
	return (z_stream){.next_in = input.data,
	                  .avail_in = (uInt)input.len,
	                  .zalloc = allocate,
	                  .zfree = wipe_and_free};
}

static bool
deflate_all(ks_bytes content, ks_buf *out)
{
	z_stream stream = stream_over(content);
	bool done;

	if (deflateInit(&stream, Z_DEFAULT_COMPRESSION) != Z_OK)
		return false;
	stream.avail_out = (uInt)deflateBound(&stream, content.len);
	stream.next_out = ks_buf_extend(out, stream.avail_out);
	done = stream.next_out != NULL && deflate(&stream, Z_FINISH) == Z_STREAM_END;
	ks_buf_truncate(out, stream.total_out);
	deflateEnd(&stream);
	return done;
}

ks_status
cms_compress(ks_bytes content, const char *type, ks_buf *out, ks_error *err)
{
	KS_AUTO_PTR(wiped_data) data = cms_compressed_data_new();
	KS_AUTO(ks_buf) packed = {.secret = true};

	if (data == NULL || !deflate_all(content, &packed) ||
	    !cms_set_algorithm(data->compressionAlgorithm, CMS_OID_ZLIB, KS_NO_BYTES) ||
	    !cms_set_oid(&data->encapContentInfo->eContentType, type) ||
	    !cms_set_octets(&data->encapContentInfo->eContent, ks_buf_bytes(&packed)) ||
	    !cms_encode(ASN1_ITEM_rptr(cms_compressed_data), data, out))
		return ks_fail_memory(err);
	return KS_OK;
}

/* Gives the content's length, and appends the content to `out` unless that is NULL. */
static ks_status
inflate_all(ks_bytes packed, size_t limit, ks_buf *out, size_t *length, ks_error *err)
{
	KS_AUTO(ks_buf) piece = {.secret = true};
	z_stream stream = stream_over(packed);
	int code = Z_OK;

	if (ks_buf_extend(&piece, PIECE_SIZE) == NULL || inflateInit(&stream) != Z_OK)
		return ks_fail_memory(err);
	while (code == Z_OK && stream.total_out <= limit) {
		stream.next_out = piece.data;
		stream.avail_out = PIECE_SIZE;
		code = inflate(&stream, Z_NO_FLUSH);
		if (out != NULL)
			ks_buf_add(out, piece.data, PIECE_SIZE - stream.avail_out);
	}
	*length = stream.total_out;
	inflateEnd(&stream);
	if (*length > limit)
		return cms_too_large(limit, err);
	if (code == Z_MEM_ERROR)
		return ks_fail_memory(err);
	if (code != Z_STREAM_END || stream.avail_in > 0)
		return ks_fail(err, KS_ERR_INPUT, "eContent is not one whole zlib stream");
	return KS_OK;
}

ks_status
cms_decompress(ks_bytes ber, size_t limit, ks_buf *out, ks_cms_oid *type, ks_error *err)
{
	KS_AUTO_PTR(wiped_data) data = NULL;
	cms_findings findings = {0};
	bool in_content_info;
	ks_bytes packed;
	size_t length;

	KS_TRY(cms_decode_nested(ASN1_ITEM_rptr(cms_compressed_data),
	                         NID_id_smime_ct_compressedData, ber, &data, &in_content_info,
	                         err));
	cms_check_version(&findings, "version", data->version, 0);
	if (!cms_oid_is(data->compressionAlgorithm->algorithm, CMS_OID_ZLIB))
		cms_refuse(&findings, "compressionAlgorithm is %s, but must be zlib",
		           cms_oid(data->compressionAlgorithm->algorithm).text);
	cms_check_no_parameters(&findings, "compressionAlgorithm", data->compressionAlgorithm);
	KS_TRY(cms_verdict(&findings, err));
	*type = cms_oid(data->encapContentInfo->eContentType);
	packed = cms_bytes(data->encapContentInfo->eContent);
	/* The first pass keeps nothing, so a stream that is too long or damaged costs no memory. */
	KS_TRY(inflate_all(packed, limit, NULL, &length, err));
	if (!ks_buf_reserve(out, length))
		return ks_fail_memory(err);
	return inflate_all(packed, limit, out, &length, err);
}
