/*
 * bench-ocmf [RECORDS]: signs that many records, of 100 meters that take turns, and prints the rate
 * of ks_ocmf_verify() beside that of ks_token_verify() alone on the same signatures.
 */
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include <keysluice/messages.h>

#include "base/clock.h"
#include "base/codec.h"
#include "format/ocmf/record.h"
#include "ops/request.h"
#include "token/token.h"

enum {
	METERS = 100,
	RAW_SIZE = 64
};

typedef struct {
	ks_digest digest;
	uint8_t raw[RAW_SIZE];
} sample;

typedef struct {
	double wall;
	double cpu;
} timing;

static timing
since(timing start)
{
	return (timing){ks_time_monotonic() - start.wall,
	                (double)clock() / CLOCKS_PER_SEC - start.cpu};
}

static void
write_payload(size_t index, ks_buf *out)
{
	const size_t meter = index % METERS;
	const size_t page = index / METERS;
	const ks_ocmf_time when = {1700000000000 + (int64_t)page * 1800000, 100, 'S'};
	char time[KS_OCMF_TIME_SIZE];

	ks_ocmf_time_write(&when, time);
	ks_buf_printf(
	    out,
	    "{\"FV\":\"1.0\",\"GI\":\"Bench 1\",\"GS\":\"G%06zu\",\"GV\":\"1.4\",\"PG\":\"T%zu\","
	    "\"MV\":\"Bench\",\"MM\":\"B-350\",\"MS\":\"M%06zu\",\"MF\":\"1.0\",\"IS\":true,"
	    "\"IL\":\"VERIFIED\",\"IF\":[\"RFID_PLAIN\",\"OCPP_RS_TLS\"],\"IT\":\"ISO14443\","
	    "\"ID\":\"%014zX\",\"RD\":[{\"TM\":\"%s\",\"TX\":\"%c\",\"RV\":%zu.%02zu,"
	    "\"RI\":\"1-b:1.8.0\",\"RU\":\"kWh\",\"RT\":\"AC\",\"EF\":\"\",\"ST\":\"G\"}]}",
	    meter, page + 1, meter, page / 2 * METERS + meter, time, page % 2 == 0 ? 'B' : 'E',
	    page * 11, meter);
}

static ks_status
sign_one(ks_session *session, const ks_object *key, size_t index, sample *made, ks_output *file,
         ks_error *err)
{
	KS_AUTO(ks_buf) payload = {0};
	KS_AUTO(ks_buf) raw = {0};
	KS_AUTO(ks_buf) line = {0};

	write_payload(index, &payload);
	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, ks_buf_bytes(&payload), &made->digest, err));
	KS_TRY(ks_token_sign(session, key, KS_HASH_SHA256, &made->digest, &raw, err));
	memcpy(made->raw, ks_buf_text(&raw), RAW_SIZE);
	KS_TRY(ks_ocmf_write_record(ks_buf_bytes(&payload),
	                            ks_ocmf_method_by_code(KS_OCMF_DEFAULT_METHOD),
	                            ks_buf_bytes(&raw), false, &line, err));
	ks_buf_add_byte(&line, '\n');
	return ks_output_write(file, ks_buf_bytes(&line), err);
}

/* Writes the records to `fd`, and times the token alone. */
static ks_status
prepare(sample *samples, size_t count, int fd, ks_buf *spki, timing *bare, ks_error *err)
{
	const ks_key_spec spec = {.type = KS_KEY_EC, .usage = KS_USE_SIGN};
	KS_AUTO_PTR(ks_token) token = NULL;
	KS_AUTO_PTR(ks_session) session = NULL;
	KS_AUTO_PTR(EVP_PKEY) public_key = NULL;
	KS_AUTO_PTR(ks_output) file = NULL;
	KS_AUTO(ks_object) signing = {0};
	KS_AUTO(ks_object) checking = {0};

	KS_TRY(ks_token_open_scratch(&token, err));
	KS_TRY(ks_session_take(token, &session, err));
	KS_TRY(ks_token_generate_pair(session, ks_pair_type_by_name("p256"), &spec, &signing,
	                              &public_key, err));
	KS_TRY(ks_output_to_fd(fd, &file, err));
	for (size_t i = 0; i < count; i++)
		KS_TRY(sign_one(session, &signing, i, &samples[i], file, err));
	KS_TRY(ks_output_commit(file, err));
	KS_TRY(ks_token_load_public(session, public_key, KS_USE_VERIFY, &checking, err));
	*bare = since((timing){0});
	for (size_t i = 0; i < count; i++)
		KS_TRY(ks_token_verify(session, &checking, KS_HASH_SHA256, &samples[i].digest,
		                       KS_BYTES_OF(samples[i].raw), err));
	*bare = since(*bare);
	return ks_pki_write_key(public_key, spki, err);
}

/* All that the command does but print: it opens a token, reads the file and judges the sessions. */
static ks_status
time_operation(int fd, ks_bytes spki, size_t count, timing *whole, ks_error *err)
{
	KS_AUTO_PTR(ks_request) request = ks_request_new();
	KS_AUTO_PTR(ks_value) report = NULL;
	KS_AUTO(ks_buf) key = {0};

	if (request == NULL)
		return ks_fail_memory(err);
	ks_hex_encode(&key, spki, KS_HEX_LOWER);
	KS_TRY(ks_request_add(request, KS_OPT_KEY, ks_buf_text(&key), err));
	ks_request_set_input(request, fd, "records");
	*whole = since((timing){0});
	KS_TRY(ks_ocmf_verify(NULL, request, &report, err));
	*whole = since(*whole);
	if (ks_value_count(ks_value_get(report, "sessions")) != count / 2)
		return ks_fail(err, KS_ERR_INPUT, "the report has the wrong number of sessions");
	return KS_OK;
}

static ks_status
run(size_t count, int fd, ks_error *err)
{
	KS_AUTO(ks_buf) samples = {0};
	KS_AUTO(ks_buf) spki = {0};
	timing bare = {0}, whole = {0};

	if (ks_buf_extend(&samples, count * sizeof(sample)) == NULL)
		return ks_fail_memory(err);
	KS_TRY(prepare((sample *)samples.data, count, fd, &spki, &bare, err));
	KS_TRY(time_operation(fd, ks_buf_bytes(&spki), count, &whole, err));
	printf("{\"records\": %zu, \"verify_per_second\": %.0f, \"bare_per_second\": %.0f, "
	       "\"ratio\": %.3f, \"cpu_ratio\": %.3f}\n",
	       count, (double)count / whole.wall, (double)count / bare.wall, bare.wall / whole.wall,
	       bare.cpu / whole.cpu);
	return KS_OK;
}

int
main(int argc, char **argv)
{
	const char *folder = getenv("TMPDIR");
	const size_t round = 2 * (size_t)METERS;
	uint64_t count = 100000;
	ks_status status;
	ks_error err;
	int fd;

	if (argc > 2 || (argc == 2 && !ks_parse_uint(argv[1], 10000000, &count)) || count == 0 ||
	    count % round != 0) {
		fprintf(stderr, "usage: bench-ocmf [RECORDS], a multiple of %zu\n", round);
		return 2;
	}
	status = ks_file_scratch(folder != NULL ? folder : "/tmp", &fd, &err);
	if (status == KS_OK) {
		status = run((size_t)count, fd, &err);
		close(fd);
	}
	if (status != KS_OK)
		fprintf(stderr, "bench-ocmf: %s\n", err.message);
	return ks_status_exit_code(status);
}
