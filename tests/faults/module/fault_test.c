/* The fault module does what its header says, in front of the companion. */
#include <dlfcn.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include <keysluice/value.h>

#include "harness.h"

#define FAULT_PATH MODULE_DIR "/fault-module.so"
#define START(...) start((const char *[]){__VA_ARGS__, NULL})

static const char *const *current;
static const char *report_path;

/* `variables` are names and values in turn. */
static void
start(const char *const *variables)
{
	report_path = temporary_path("report");
	setenv("FAULT_MODULE", COMPANION_PATH, 1);
	setenv("FAULT_REPORT", report_path, 1);
	for (current = variables; *variables != NULL; variables += 2)
		setenv(variables[0], variables[1], 1);
	open_softhsm(FAULT_PATH);
}

/* The module reads its variables once, so it is unloaded: for this handle, and for the harness's.
 */
static void
unload(void)
{
	void *library = dlopen(FAULT_PATH, RTLD_NOW | RTLD_NOLOAD);

	if (library == NULL)
		abort();
	dlclose(library);
	dlclose(library);
}

static void
stop(void)
{
	close_token();
	unload();
	for (; *current != NULL; current += 2)
		unsetenv(current[0]);
}

/* A member of the report, or of its list of functions. */
static int64_t
reported(const char *name)
{
	char text[4096];
	FILE *file = fopen(report_path, "r");
	const size_t len = file != NULL ? fread(text, 1, sizeof(text), file) : 0;
	ks_value *report = NULL;
	ks_error err = {0};
	int64_t number;

	if (file != NULL)
		fclose(file);
	CU_ASSERT_EQUAL(ks_value_from_json(text, len, &report, &err), KS_OK);
	number = ks_value_int(
	    ks_value_get(name[0] == 'C' ? ks_value_get(report, "functions") : report, name));
	ks_value_free(report);
	return number;
}

static CK_RV
try_generate(template t, CK_OBJECT_HANDLE *key)
{
	t = WITH(t, NUMBER(CKA_VALUE_LEN, 16));
	return p11->C_GenerateKey(session, &PLAIN(CKM_AES_KEY_GEN), t.items, t.count, key);
}

static CK_RV
ping(void)
{
	return p11->C_GetSessionInfo(session, &(CK_SESSION_INFO){0});
}

TEST(the_nth_call_fails_once_and_is_not_forwarded)
{
	CK_OBJECT_HANDLE key;

	START("FAULT_FAIL_AT", "2", "FAULT_FAIL_ONLY", "C_GenerateKey", "FAULT_FAIL_RV", "0x31");
	OK(try_generate(readable(CKK_AES), &key));
	GIVES(try_generate(readable(CKK_AES), &key), CKR_DEVICE_MEMORY);
	OK(try_generate(readable(CKK_AES), &key));
	CU_ASSERT_EQUAL(count_objects((template){0}), 2);
	stop();
	/* The harness makes eight calls to open a token. */
	START("FAULT_FAIL_AT", "10");
	OK(ping());
	GIVES(ping(), CKR_DEVICE_ERROR);
	OK(ping());
	stop();
	CU_ASSERT_EQUAL(reported("calls"), 12);
	CU_ASSERT_EQUAL(reported("faults"), 1);
	CU_ASSERT_EQUAL(reported("C_GetSessionInfo"), 3);
	CU_ASSERT_EQUAL(reported("logins"), 2);
}

TEST(sessions_are_lost_in_a_drop_and_with_the_device)
{
	const char *gone = temporary_path("gone");
	CK_OBJECT_HANDLE key;
	FILE *file;

	START("FAULT_DROP_AT", "10", "FAULT_GONE_FILE", gone);
	OK(try_generate(readable(CKK_AES), &key));
	GIVES(ping(), CKR_SESSION_HANDLE_INVALID);
	open_session();
	GIVES(try_generate(ONLY(YES(CKA_PRIVATE)), &key), CKR_USER_NOT_LOGGED_IN);
	file = fopen(gone, "w");
	CU_ASSERT(file != NULL && fclose(file) == 0);
	GIVES(ping(), CKR_DEVICE_REMOVED);
	unlink(gone);
	GIVES(ping(), CKR_SESSION_HANDLE_INVALID);
	stop();
	CU_ASSERT_EQUAL(reported("dropped_session_objects"), 1);
	CU_ASSERT_EQUAL(reported("left_session_objects"), 0);
}

TEST(objects_are_capped_and_accounted_for)
{
	const template named = ONLY(YES(CKA_TOKEN), bytes_item(CKA_LABEL, ks_text_bytes("a")));
	CK_OBJECT_HANDLE key;
	CK_ULONG count;

	START("FAULT_MAX_OBJECTS", "4");
	OK(try_generate(named, &key));
	OK(try_generate(ONLY(YES(CKA_TOKEN)), &key));
	OK(try_generate(readable(CKK_AES), &key));
	OK(try_generate(readable(CKK_AES), &key));
	GIVES(try_generate(readable(CKK_AES), &count), CKR_DEVICE_MEMORY);
	OK(p11->C_DestroyObject(session, key));
	/* A new login gives the token object a new handle. */
	OK(p11->C_CloseSession(session));
	open_session();
	OK(p11->C_Login(session, CKU_USER, (CK_BYTE *)PIN, strlen(PIN)));
	OK(p11->C_FindObjectsInit(session, (CK_ATTRIBUTE *)named.items, named.count));
	OK(p11->C_FindObjects(session, &key, 1, &count));
	OK(p11->C_DestroyObject(session, key));
	stop();
	CU_ASSERT_EQUAL(reported("peak_session_objects"), 2);
	CU_ASSERT_EQUAL(reported("left_session_objects"), 1);
	CU_ASSERT_EQUAL(reported("left_token_objects"), 1);
}

TEST(the_pin_is_locked_and_calls_are_slow)
{
	struct timespec before, after;

	setenv("FAULT_MODULE", COMPANION_PATH, 1);
	setenv("FAULT_PIN", "locked", 1);
	setenv("FAULT_DELAY_US", "20000", 1);
	p11 = load_module(FAULT_PATH);
	clock_gettime(CLOCK_MONOTONIC, &before);
	GIVES(p11->C_Login(1, CKU_USER, (CK_BYTE *)PIN, strlen(PIN)), CKR_PIN_LOCKED);
	clock_gettime(CLOCK_MONOTONIC, &after);
	CU_ASSERT((after.tv_sec - before.tv_sec) * 1000000000 + after.tv_nsec - before.tv_nsec >=
	          20000000);
	unload();
	unsetenv("FAULT_PIN");
	unsetenv("FAULT_DELAY_US");
}

TEST(luna_has_its_own_numbers_lengths_and_iv)
{
	template t = WITH(readable(CKK_AES), bytes_item(CKA_VALUE, pattern(16)));
	CK_GCM_PARAMS gcm = {scratch(12), 12, 96, NULL, 0, 128};
	CK_OBJECT_HANDLE key, other;
	ks_bytes blob, out;

	START("FAULT_QUIRKS", "luna,no-copy");
	GIVES(p11->C_CreateObject(session, t.items, t.count, &key), CKR_TEMPLATE_INCONSISTENT);
	OK(try_generate(readable(CKK_AES), &key));
	GIVES(p11->C_CopyObject(session, key, t.items, 0, &other), CKR_FUNCTION_NOT_SUPPORTED);
	GIVES(try_wrap(PLAIN(CKM_AES_KEY_WRAP), key, key, &blob), CKR_MECHANISM_INVALID);
	OK(try_wrap(PLAIN(0x80000171), key, key, &blob));
	GIVES(try_unwrap(PLAIN(0x80000171), key, blob, readable(CKK_AES), &other),
	      CKR_TEMPLATE_INCOMPLETE);
	t = WITH(readable(CKK_AES), NUMBER(CKA_VALUE_LEN, 16));
	GIVES(try_unwrap(PLAIN(0x80000170), key, blob, t, &other), CKR_WRAPPED_KEY_INVALID);
	OK(try_unwrap(PLAIN(0x80000171), key, blob, t, &other));
	GIVES(p11->C_EncryptInit(session, &USING(CKM_AES_GCM, gcm), key),
	      CKR_MECHANISM_PARAM_INVALID);
	gcm = (CK_GCM_PARAMS){.ulTagBits = 128};
	blob = encrypted(USING(CKM_AES_GCM, gcm), key, pattern(5));
	CU_ASSERT_FATAL(blob.len == 5 + 16 + 16);
	gcm = (CK_GCM_PARAMS){(CK_BYTE *)blob.data + 21, 16, 128, NULL, 0, 128};
	OK(try_decrypt(USING(CKM_AES_GCM, gcm), other, (ks_bytes){blob.data, 21}, &out));
	SAME(out, pattern(5));
	CU_ASSERT_EQUAL(encrypted(PLAIN(CKM_AES_ECB), key, pattern(16)).len, 16);
	stop();
}

TEST(cloudhsm_fills_in_the_iv)
{
	CK_GCM_PARAMS gcm = {scratch(12), 12, 96, NULL, 0, 128};
	CK_OBJECT_HANDLE key;
	ks_bytes blob, out;

	START("FAULT_QUIRKS", "cloudhsm");
	key = readable_key(CKK_AES, pattern(16));
	OK(try_wrap(PLAIN(0x80002109), key, key, &blob));
	GIVES(try_wrap(PLAIN(CKM_AES_KEY_WRAP_KWP), key, key, &blob), CKR_MECHANISM_INVALID);
	blob = encrypted(USING(CKM_AES_GCM, gcm), key, pattern(5));
	OK(try_decrypt(USING(CKM_AES_GCM, gcm), key, blob, &out));
	GIVES(p11->C_EncryptInit(session, &USING(CKM_AES_GCM, gcm), key),
	      CKR_MECHANISM_PARAM_INVALID);
	stop();
}

TEST(small_tokens_lack_wraps_and_kdfs)
{
	CK_ECDH1_DERIVE_PARAMS ecdh;
	const template t = WITH(readable(CKK_AES), NUMBER(CKA_VALUE_LEN, 16));
	CK_OBJECT_HANDLE pair[2], key;
	ks_bytes point, blob;

	START("FAULT_QUIRKS", "yubihsm,der-ec-point,smartcard-hsm");
	GIVES(p11->C_GetMechanismInfo(slot, CKM_AES_KEY_WRAP, &(CK_MECHANISM_INFO){0}),
	      CKR_MECHANISM_INVALID);
	generate_pair(CKM_EC_KEY_PAIR_GEN,
	              ONLY(bytes_item(CKA_EC_PARAMS, hex("06082a8648ce3d030107"))),
	              ONLY(YES(CKA_DERIVE)), pair);
	point = attribute_of(pair[0], CKA_EC_POINT);
	ecdh =
	    (CK_ECDH1_DERIVE_PARAMS){CKD_NULL, 0, NULL, point.len - 2, (CK_BYTE *)point.data + 2};
	GIVES(try_derive(USING(CKM_ECDH1_DERIVE, ecdh), pair[1], t, &key),
	      CKR_MECHANISM_PARAM_INVALID);
	ecdh = (CK_ECDH1_DERIVE_PARAMS){CKD_SHA256_KDF, 0, NULL, point.len, (CK_BYTE *)point.data};
	GIVES(try_derive(USING(CKM_ECDH1_DERIVE, ecdh), pair[1], t, &key),
	      CKR_MECHANISM_PARAM_INVALID);
	ecdh.kdf = CKD_NULL;
	OK(try_derive(USING(CKM_ECDH1_DERIVE, ecdh), pair[1], t, &key));
	GIVES(try_wrap(with_iv(CKM_AES_CBC_PAD, pattern(16)), key, key, &blob),
	      CKR_FUNCTION_NOT_SUPPORTED);
	stop();
}
