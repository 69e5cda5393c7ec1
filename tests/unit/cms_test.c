/* CMS messages with one byte changed, for every byte. tests/interop has the profile's rules. */
#include <stdio.h>
#include <unistd.h>

#include <keysluice/keysluice.h>

#include "ops/cms.h"
#include "unit.h"

static const char content[] = "<reading meter='1ESY1160012345'>4711.5 kWh</reading>";

/* A vault that is its own peer, with the identities "sign" and "transport". */
typedef struct {
	char *folder;
	ks_vault *vault;
	char input[512];
	char output[512];
} office;

typedef struct {
	ks_option option;
	const char *value;
} setting;

#define SETTINGS(...) ((const setting[]){__VA_ARGS__, {KS_OPT_NONE, NULL}})

static const setting *const gcm = SETTINGS({KS_OPT_CIPHER, "aes128-gcm"});
static const setting *const cbc_cmac =
    SETTINGS({KS_OPT_CIPHER, "aes128-cbc-cmac"}, {KS_OPT_CMAC_PARAMETERS, NULL});
static const setting *const compressed =
    SETTINGS({KS_OPT_CIPHER, "aes192-cbc-cmac"}, {KS_OPT_COMPRESS, NULL});

static ks_status
add_settings(ks_request *request, const setting *settings, ks_error *err)
{
	for (; settings != NULL && settings->option != KS_OPT_NONE; settings++)
		KS_TRY(ks_request_add(request, settings->option, settings->value, err));
	return KS_OK;
}

static ks_status
run(office *o, ks_operation *operation, const setting *settings, const setting *more, ks_error *err)
{
	KS_AUTO_PTR(ks_request) request = ks_request_new();
	KS_AUTO_PTR(ks_value) result = NULL;

	KS_TRY(add_settings(request, settings, err));
	KS_TRY(add_settings(request, more, err));
	return operation(o->vault, request, &result, err);
}

/* Not ks_file_write(), which waits for the disk. */
static void
put_input(const office *o, ks_bytes bytes)
{
	FILE *file;

	unlink(o->input);
	file = fopen(o->input, "wb");
	CU_ASSERT(file != NULL && fwrite(bytes.data, bytes.len, 1, file) == 1);
	CU_ASSERT(file != NULL && fclose(file) == 0);
}

static ks_status
add_party(office *o, const char *use, ks_error *err)
{
	KS_AUTO(ks_buf) cert = {0};
	ks_party *identity;

	KS_TRY(run(o, ks_identity_create,
	           SETTINGS({KS_OPT_NAME, use}, {KS_OPT_TYPE, "p256"}, {KS_OPT_USE, use}), NULL,
	           err));
	KS_TRY(ks_vault_login(o->vault, err));
	KS_TRY(ks_party_get(o->vault, KS_PARTY_IDENTITY, use, &identity, err));
	KS_TRY(ks_pki_write_cert(identity->cert, &cert, err));
	put_input(o, ks_buf_bytes(&cert));
	return run(o, ks_peer_add, SETTINGS({KS_OPT_NAME, use}, {KS_OPT_FILE, o->input}), NULL,
	           err);
}

static ks_status
office_open(office *o, ks_error *err)
{
	char path[512];

	setenv("KEYSLUICE_PIN", "test-pin-4711", 1);
	KS_TRY(ks_folder_scratch(&o->folder, err));
	snprintf(path, sizeof(path), "%s/vault", o->folder);
	snprintf(o->input, sizeof(o->input), "%s/input", o->folder);
	snprintf(o->output, sizeof(o->output), "%s/output", o->folder);
	KS_TRY(ks_vault_new(path, &o->vault, err));
	KS_TRY(run(o, ks_init, NULL, NULL, err));
	KS_TRY(add_party(o, "sign", err));
	return add_party(o, "transport", err);
}

static void
office_clear(office *o)
{
	ks_vault_free(o->vault);
	if (o->folder != NULL)
		ks_folder_remove(o->folder);
	free(o->folder);
}

/* Runs an operation from file to file, and appends what it wrote. */
static ks_status
convert(office *o, ks_operation *operation, const setting *settings, ks_bytes input, ks_buf *out,
        ks_error *err)
{
	const setting *files = SETTINGS({KS_OPT_FILE, o->input}, {KS_OPT_OUTPUT, o->output});
	ks_status status;

	put_input(o, input);
	status = run(o, operation, settings, files, err);
	if (status == KS_OK)
		status = ks_file_read(o->output, KS_MIB, out, err);
	CU_ASSERT_EQUAL(unlink(o->output) == 0, status == KS_OK);
	return status;
}

static ks_status
seal(office *o, const setting *algorithms, ks_buf *message, ks_error *err)
{
	setting all[8] = {{KS_OPT_TO, "transport"}, {KS_OPT_SIGN, "sign"}};

	for (size_t i = 0; algorithms[i].option != KS_OPT_NONE; i++)
		all[2 + i] = algorithms[i];
	return convert(o, ks_cms_seal, all, KS_BYTES_OF(content), message, err);
}

typedef ks_status opener(office *o, ks_bytes message, ks_buf *out, ks_error *err);

static ks_status
open_as_a_user(office *o, ks_bytes message, ks_buf *out, ks_error *err)
{
	return convert(o, ks_cms_open, SETTINGS({KS_OPT_FROM, "sign"}), message, out, err);
}

/* As if the sender had signed the change, which leaves the inner layer to notice it. */
static ks_status
open_past_the_signature(office *o, ks_bytes bytes, ks_buf *out, ks_error *err)
{
	KS_AUTO_PTR(ks_source) source = NULL;
	KS_AUTO_PTR(ks_cms_message) message = NULL;
	KS_AUTO(ks_cms_keys) keys = {0};
	ks_cms_summary summary;
	ks_party *identity;
	const ks_object *key;

	KS_TRY(ks_source_from_bytes(bytes, "message", &source, err));
	KS_TRY(ks_cms_read(source, &message, NULL, err));
	KS_TRY(ks_cms_read_envelope(message, NULL, err));
	KS_TRY(ks_party_get(o->vault, KS_PARTY_IDENTITY, "transport", &identity, err));
	KS_TRY(ks_party_key(o->vault, identity, &key, err));
	KS_TRY(ks_cms_unlock(ks_vault_session(o->vault), message, ks_cms_recipient_at(message, 0),
	                     key, NID_X9_62_prime256v1, &keys, err));
	return ks_cms_decrypt(ks_vault_session(o->vault), message, &keys, out, &summary, err);
}

/* Checks that the message gives the true content, or a refusal and nothing. */
static ks_status
attempt(office *o, opener *open_message, ks_bytes message)
{
	KS_AUTO(ks_buf) out = {0};
	ks_error err;
	const ks_status status = open_message(o, message, &out, &err);

	if (status == KS_OK) {
		CU_ASSERT(ks_bytes_equal(ks_buf_bytes(&out), KS_BYTES_OF(content)));
	} else {
		CU_ASSERT_EQUAL(ks_status_exit_code(status), 1);
		CU_ASSERT_EQUAL(out.len, 0);
	}
	return status;
}

/* Each byte gets its lowest bit flipped, and then another value. `noticed` must be common. */
static void
change_every_byte(const setting *algorithms, opener *open_message, ks_status noticed)
{
	KS_AUTO(office) o = {0};
	KS_AUTO(ks_buf) message = {0};
	uint64_t seed = 4711;
	size_t count = 0;
	ks_error err;

	if (office_open(&o, &err) != KS_OK || seal(&o, algorithms, &message, &err) != KS_OK) {
		fprintf(stderr, "%s\n", err.message);
		CU_FAIL("cannot seal a message");
		return;
	}
	for (size_t at = 0; at < message.len; at++) {
		const uint8_t masks[] = {1, (uint8_t)(2 + unit_random(&seed, 254))};

		for (size_t i = 0; i < KS_COUNT(masks); i++) {
			message.data[at] ^= masks[i];
			count += attempt(&o, open_message, ks_buf_bytes(&message)) == noticed;
			message.data[at] ^= masks[i];
		}
	}
	CU_ASSERT(count > 2 * sizeof(content));
	CU_ASSERT_EQUAL(attempt(&o, open_message, ks_buf_bytes(&message)), KS_OK);
}

TEST(a_changed_byte_gives_a_refusal_and_no_file_or_the_same_content)
{
	change_every_byte(gcm, open_as_a_user, KS_ERR_SIGNATURE);
}

TEST(gcm_notices_a_change_that_was_signed)
{
	change_every_byte(gcm, open_past_the_signature, KS_ERR_INTEGRITY);
}

TEST(cbc_cmac_with_an_iv_notices_a_change_that_was_signed)
{
	change_every_byte(cbc_cmac, open_past_the_signature, KS_ERR_INTEGRITY);
}

TEST(cbc_cmac_over_compressed_data_notices_a_change_that_was_signed)
{
	change_every_byte(compressed, open_past_the_signature, KS_ERR_INTEGRITY);
}

TEST(other_files_are_not_taken_for_messages)
{
	static const char *const others[] = {
	    "",
	    "0",
	    "\x30\x82\x01\x01\x02\x01\x03", /* PKCS#12 */
	    "-----BEGIN CERTIFICATE-----\nMIIBszCCAVmgAwIBAgIU\n",
	    "<a>\n-----BEGIN CMS-----\nMIICNQYJKoZIhvcNAQcCoIICJjCC\n",
	};

	for (size_t i = 0; i < KS_COUNT(others); i++)
		CU_ASSERT_FALSE(ks_cms_recognise(ks_text_bytes(others[i])));
	CU_ASSERT(ks_cms_recognise(ks_text_bytes(others[KS_COUNT(others) - 1] + strlen("<a>"))));
}
