/* What a key's attributes forbid, how long objects live, and the module itself. */
#include <malloc.h>
#include <pthread.h>

#include "harness.h"

#define WRAPS ONLY(YES(CKA_WRAP), YES(CKA_UNWRAP))
#define ANY ((template){0})

static CK_RV
try_read(CK_OBJECT_HANDLE key)
{
	return p11->C_GetAttributeValue(session, key, &(CK_ATTRIBUTE){CKA_VALUE, scratch(64), 64},
	                                1);
}

static CK_RV
try_set(CK_OBJECT_HANDLE key, template t)
{
	return p11->C_SetAttributeValue(session, key, t.items, t.count);
}

static CK_RV
try_copy(CK_OBJECT_HANDLE key, template t)
{
	return p11->C_CopyObject(session, key, t.items, t.count, &key);
}

TEST(a_guarded_key_cannot_be_read_wrapped_or_loosened)
{
	const CK_MECHANISM kw = PLAIN(CKM_AES_KEY_WRAP);
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	for (key_home home = 0; home < HOMES; home++) {
		const CK_OBJECT_HANDLE key = guarded_key(home, CKK_AES, pattern(16), WRAPS);

		GIVES(try_read(key), CKR_ATTRIBUTE_SENSITIVE);
		GIVES(try_wrap(kw, key, key, &blob), CKR_KEY_UNEXTRACTABLE);
		GIVES(try_set(key, ONLY(NO(CKA_SENSITIVE))), CKR_ATTRIBUTE_READ_ONLY);
		GIVES(try_set(key, ONLY(YES(CKA_EXTRACTABLE))), CKR_ATTRIBUTE_READ_ONLY);
		GIVES(try_copy(key, ONLY(NO(CKA_SENSITIVE))), CKR_ATTRIBUTE_READ_ONLY);
		GIVES(try_copy(key, ONLY(YES(CKA_EXTRACTABLE))), CKR_ATTRIBUTE_READ_ONLY);
		GIVES(try_read(guarded_key(home, CKK_AES, pattern(16), ONLY(YES(CKA_EXTRACTABLE)))),
		      CKR_ATTRIBUTE_SENSITIVE);
		GIVES(try_read(guarded_key(home, CKK_AES, pattern(16), ONLY(NO(CKA_SENSITIVE)))),
		      CKR_ATTRIBUTE_SENSITIVE);
		GIVES(try_wrap(kw, key,
		               guarded_key(home, CKK_AES, pattern(16),
		                           ONLY(YES(CKA_EXTRACTABLE), YES(CKA_WRAP_WITH_TRUSTED))),
		               &blob),
		      CKR_KEY_NOT_WRAPPABLE);
	}
	guarded_key(IN_SESSION, CKK_AES, pattern(32), WRAPS);
	CU_ASSERT_EQUAL(count_objects(ONLY(bytes_item(CKA_VALUE, pattern(32)))), 0);
	close_token();
}

TEST(a_key_does_only_what_its_flags_allow)
{
	const CK_RV refused = CKR_KEY_FUNCTION_NOT_PERMITTED;
	const CK_MECHANISM kw = PLAIN(CKM_AES_KEY_WRAP);
	CK_OBJECT_HANDLE key, other;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	for (key_home home = 0; home < HOMES; home++) {
		key = guarded_key(home, CKK_AES, pattern(16), ONLY(YES(CKA_WRAP)));
		blob = wrapped_value(kw, key, pattern(16));
		GIVES(try_unwrap(kw, key, blob, readable(CKK_AES), &other), refused);
		GIVES(p11->C_EncryptInit(session, &PLAIN(CKM_AES_ECB), key), refused);
		GIVES(p11->C_DecryptInit(session, &PLAIN(CKM_AES_ECB), key), refused);
		GIVES(p11->C_SignInit(session, &PLAIN(CKM_AES_CMAC), key), refused);
		GIVES(p11->C_VerifyInit(session, &PLAIN(CKM_AES_CMAC), key), refused);
		OK(try_set(key, ONLY(NO(CKA_WRAP))));
		GIVES(try_wrap(kw, key, readable_key(CKK_AES, pattern(16)), &blob), refused);
		key =
		    guarded_key(home, CKK_AES, pattern(16),
		                WITH(WRAPS, NUMBER(CKA_ALLOWED_MECHANISMS, CKM_AES_KEY_WRAP_PAD)));
		GIVES(try_wrap(kw, key, readable_key(CKK_AES, pattern(16)), &blob),
		      CKR_MECHANISM_INVALID);
	}
	key = guarded_key(IN_SESSION, CKK_AES, pattern(16),
	                  ONLY(NO(CKA_COPYABLE), NO(CKA_DESTROYABLE), NO(CKA_MODIFIABLE)));
	GIVES(try_copy(key, ANY), CKR_ACTION_PROHIBITED);
	GIVES(try_set(key, ONLY(YES(CKA_DECRYPT))), CKR_ACTION_PROHIBITED);
	GIVES(p11->C_DestroyObject(session, key), CKR_ACTION_PROHIBITED);
	close_token();
}

TEST(the_templates_of_a_kek_are_enforced)
{
	const CK_ATTRIBUTE demand = YES(CKA_SENSITIVE);
	const CK_MECHANISM kw = PLAIN(CKM_AES_KEY_WRAP);
	CK_OBJECT_HANDLE kek, key;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	kek = guarded_key(IN_TOKEN, CKK_AES, pattern(16),
	                  WITH(WRAPS, ATTRIBUTE(CKA_WRAP_TEMPLATE, demand),
	                       ATTRIBUTE(CKA_UNWRAP_TEMPLATE, demand)));
	key = readable_key(CKK_AES, pattern(32));
	GIVES(try_wrap(kw, kek, key, &blob), CKR_KEY_NOT_WRAPPABLE);
	OK(try_wrap(kw, kek, copy(key, ONLY(demand)), &blob));
	GIVES(try_unwrap(kw, kek, blob, readable(CKK_AES), &key), CKR_TEMPLATE_INCONSISTENT);
	OK(try_unwrap(kw, kek, blob, WITH(readable(CKK_AES), demand), &key));
	close_token();
}

TEST(the_hidden_copy_of_a_kek_is_out_of_reach)
{
	CK_OBJECT_HANDLE kek;

	open_softhsm(COMPANION_PATH);
	kek = guarded_key(IN_TOKEN, CKK_AES, pattern(16), WRAPS);
	wrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, pattern(16));
	CU_ASSERT_EQUAL(count_objects(ONLY(NUMBER(CKA_KEY_TYPE, CKK_AES))), 1);
	for (CK_OBJECT_HANDLE near = kek + 1; near < kek + 8; near++) {
		CU_ASSERT_NOT_EQUAL(p11->C_DecryptInit(session, &PLAIN(CKM_AES_ECB), near), CKR_OK);
		GIVES(try_copy(near, ANY), CKR_OBJECT_HANDLE_INVALID);
	}
	close_token();
}

TEST(session_keys_are_shared_and_end_with_their_session_or_login)
{
	CK_OBJECT_HANDLE public_key, private_key, others;
	CK_SESSION_HANDLE first;
	CK_SESSION_INFO info;

	open_softhsm(COMPANION_PATH);
	first = session;
	public_key = readable_key(CKK_AES, pattern(16));
	open_session();
	others = readable_key(CKK_AES, pattern(24));
	private_key = copy(public_key, ONLY(YES(CKA_PRIVATE)));
	CU_ASSERT_EQUAL(count_objects(ANY), 3);
	OK(p11->C_CloseSession(first));
	GIVES(try_read(public_key), CKR_OBJECT_HANDLE_INVALID);
	SAME(attribute_of(private_key, CKA_VALUE), pattern(16));
	OK(p11->C_Logout(session));
	GIVES(try_read(private_key), CKR_OBJECT_HANDLE_INVALID);
	GIVES(try_copy(others, ONLY(YES(CKA_PRIVATE))), CKR_USER_NOT_LOGGED_IN);
	/* The sessions that the module opens for itself do not keep the user logged in. */
	OK(p11->C_Login(session, CKU_USER, (CK_BYTE *)PIN, strlen(PIN)));
	wrapped_value(PLAIN(CKM_AES_KEY_WRAP), guarded_key(IN_TOKEN, CKK_AES, pattern(16), WRAPS),
	              pattern(16));
	OK(p11->C_CloseSession(session));
	open_session();
	OK(p11->C_GetSessionInfo(session, &info));
	CU_ASSERT_EQUAL(info.state, CKS_RW_PUBLIC_SESSION);
	CU_ASSERT_EQUAL(count_objects(ANY), 0);
	close_token();
}

TEST(a_session_key_becomes_a_token_key_that_stock_softhsm_can_use)
{
	const template names =
	    ONLY(YES(CKA_TOKEN), YES(CKA_PRIVATE), bytes_item(CKA_LABEL, ks_text_bytes("kept")),
	         bytes_item(CKA_ID, hex("0102")));
	const ks_bytes date = ks_text_bytes("20300131");
	CK_OBJECT_HANDLE found[HOMES + 1];
	CK_ULONG count = 0;
	ks_bytes expected;

	open_softhsm(COMPANION_PATH);
	for (key_home home = 0; home < HOMES; home++) {
		const CK_OBJECT_HANDLE key =
		    guarded_key(home, CKK_AES, pattern(16),
		                ONLY(YES(CKA_ENCRYPT), bytes_item(CKA_END_DATE, date)));

		expected = encrypted(PLAIN(CKM_AES_ECB), key, pattern(16));
		SAME(attribute_of(copy(key, names), CKA_ID), hex("0102"));
	}
	close_token();
	p11 = load_module(KS_SOFTHSM_MODULE);
	OK(p11->C_Initialize(NULL));
	count = 2;
	OK(p11->C_GetSlotList(CK_TRUE, found, &count));
	slot = found[0];
	open_session();
	OK(p11->C_Login(session, CKU_USER, (CK_BYTE *)PIN, strlen(PIN)));
	OK(p11->C_FindObjectsInit(session, (CK_ATTRIBUTE *)names.items, names.count));
	OK(p11->C_FindObjects(session, found, KS_COUNT(found), &count));
	OK(p11->C_FindObjectsFinal(session));
	CU_ASSERT_EQUAL(count, HOMES);
	for (size_t i = 0; i < count; i++) {
		SAME(encrypted(PLAIN(CKM_AES_ECB), found[i], pattern(16)), expected);
		SAME(attribute_of(found[i], CKA_END_DATE), date);
		CU_ASSERT_EQUAL(length_of(found[i]), 16);
		CU_ASSERT_FALSE(flag_of(found[i], CKA_DECRYPT));
		CU_ASSERT_FALSE(flag_of(found[i], CKA_EXTRACTABLE));
	}
	close_token();
}

TEST(a_copy_outlives_its_token_key)
{
	CK_OBJECT_HANDLE stored, kek;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	stored = guarded_key(IN_TOKEN, CKK_AES, pattern(16), WRAPS);
	blob = wrapped_value(PLAIN(CKM_AES_KEY_WRAP), stored, pattern(32));
	kek = copy(stored, ONLY(NO(CKA_TOKEN)));
	OK(p11->C_DestroyObject(session, stored));
	SAME(unwrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, blob), pattern(32));
	GIVES(try_unwrap(PLAIN(CKM_AES_KEY_WRAP), stored, blob, readable(CKK_AES), &kek),
	      CKR_UNWRAPPING_KEY_HANDLE_INVALID);
	close_token();
}

typedef struct {
	CK_OBJECT_HANDLE stored_kek;
	ks_bytes blob;
	template t;
	size_t failures;
} job;

static bool
rewrap_once(CK_SESSION_HANDLE in, job *work)
{
	CK_MECHANISM kw = PLAIN(CKM_AES_KEY_WRAP);
	CK_OBJECT_HANDLE kek, key;
	uint8_t out[24];
	CK_ULONG len = sizeof(out);

	return p11->C_CopyObject(in, work->stored_kek, &NO(CKA_TOKEN), 1, &kek) == CKR_OK &&
	       p11->C_UnwrapKey(in, &kw, kek, (CK_BYTE *)work->blob.data, work->blob.len,
	                        work->t.items, work->t.count, &key) == CKR_OK &&
	       p11->C_WrapKey(in, &kw, kek, key, out, &len) == CKR_OK &&
	       ks_bytes_equal(KS_BYTES_OF(out), work->blob) &&
	       p11->C_DestroyObject(in, key) == CKR_OK && p11->C_DestroyObject(in, kek) == CKR_OK;
}

static void *
rewrap_many(void *argument)
{
	job *work = argument;
	CK_SESSION_HANDLE in = CK_INVALID_HANDLE;

	p11->C_OpenSession(slot, CKF_SERIAL_SESSION, NULL, NULL, &in);
	for (size_t i = 0; i < 300; i++)
		work->failures += !rewrap_once(in, work);
	p11->C_CloseSession(in);
	return NULL;
}

static job
make_job(void)
{
	const CK_OBJECT_HANDLE kek = guarded_key(IN_TOKEN, CKK_AES, pattern(32), WRAPS);

	return (job){kek, wrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, pattern(16)),
	             readable(CKK_AES), 0};
}

TEST(threads_share_a_kek)
{
	pthread_t threads[4];
	job jobs[KS_COUNT(threads)];

	open_softhsm(COMPANION_PATH);
	jobs[0] = make_job();
	for (size_t i = 1; i < KS_COUNT(threads); i++)
		jobs[i] = jobs[0];
	for (size_t i = 0; i < KS_COUNT(threads); i++)
		CU_ASSERT_FATAL(pthread_create(&threads[i], NULL, rewrap_many, &jobs[i]) == 0);
	for (size_t i = 0; i < KS_COUNT(threads); i++) {
		pthread_join(threads[i], NULL);
		CU_ASSERT_EQUAL(jobs[i].failures, 0);
	}
	close_token();
}

/* AddressSanitizer has its own heap, which mallinfo2() does not see. */
#ifndef __SANITIZE_ADDRESS__
TEST(destroyed_session_keys_leave_no_memory_behind)
{
	size_t before;
	job work;

	open_softhsm(COMPANION_PATH);
	work = make_job();
	rewrap_many(&work);
	before = mallinfo2().uordblks;
	rewrap_many(&work);
	/* SoftHSM would keep some 150,000 bytes of these 600 objects. */
	CU_ASSERT(mallinfo2().uordblks < before + 16 * KS_KIB);
	CU_ASSERT_EQUAL(work.failures, 0);
	close_token();
}
#endif

TEST(the_module_says_what_it_is_and_what_it_adds)
{
	CK_MECHANISM_TYPE list[256];
	CK_ULONG count = KS_COUNT(list);
	CK_MECHANISM_INFO mechanism;
	size_t kwp = 0, kw = 0;
	CK_INFO info;

	open_softhsm(COMPANION_PATH);
	OK(p11->C_GetInfo(&info));
	CU_ASSERT(ks_bytes_contain(KS_BYTES_OF(info.libraryDescription), "software only"));
	OK(p11->C_GetMechanismList(slot, list, &count));
	for (size_t i = 0; i < count; i++) {
		OK(p11->C_GetMechanismInfo(slot, list[i], &mechanism));
		kwp += list[i] == CKM_AES_KEY_WRAP_KWP;
		kw += list[i] == CKM_AES_KEY_WRAP;
	}
	CU_ASSERT(kwp == 1 && kw == 1);
	OK(p11->C_GetMechanismInfo(slot, CKM_AES_CBC_PAD, &mechanism));
	CU_ASSERT(mechanism.flags & CKF_UNWRAP);
	GIVES(p11->C_Initialize(NULL), CKR_CRYPTOKI_ALREADY_INITIALIZED);
	close_token();
	GIVES(p11->C_GetInfo(&info), CKR_CRYPTOKI_NOT_INITIALIZED);
}

TEST(the_module_fronts_nothing_but_softhsm)
{
	static const char *const others[] = {NSS_PATH, COMPANION_PATH, "libc.so.6", "/nowhere.so"};
	CK_FUNCTION_LIST *companion = load_module(COMPANION_PATH);
	CK_ULONG count;

	/* NSS is running, so it is refused for what it is, not for failing to start. */
	open_nss();
	for (size_t i = 0; i < KS_COUNT(others); i++) {
		setenv("KEYSLUICE_SOFTHSM_MODULE", others[i], 1);
		GIVES(companion->C_Initialize(NULL), CKR_GENERAL_ERROR);
		GIVES(companion->C_GetSlotList(CK_TRUE, NULL, &count),
		      CKR_CRYPTOKI_NOT_INITIALIZED);
	}
	close_token();
	setenv("KEYSLUICE_SOFTHSM_MODULE", KS_SOFTHSM_MODULE, 1);
	open_softhsm(COMPANION_PATH);
	close_token();
	unsetenv("KEYSLUICE_SOFTHSM_MODULE");
}
