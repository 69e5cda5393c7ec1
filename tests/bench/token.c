/*
 * The bare loop that an import is measured against: unwrap, check value, wrap and destroy, on one
 * thread, with the KEK and the storage key as private session objects.
 *
 *   bench-token MODULE PIN COUNT     prints the seconds taken, on the module's first token
 */
#include <p11-kit/p11-kit.h>
#include <p11-kit/pkcs11.h>

#include "base/clock.h"
#include "base/codec.h"

#define MUST(call) must(p11->call, #call)
#define FLAG(type, value) \
	{ \
		type, &(value), sizeof(value) \
	}

static CK_FUNCTION_LIST *p11;
static CK_BBOOL yes = CK_TRUE, no = CK_FALSE;

static void
must(CK_RV rv, const char *call)
{
	if (rv != CKR_OK) {
		fprintf(stderr, "%s: %s\n", call, p11_kit_strerror(rv));
		exit(EXIT_FAILURE);
	}
}

static CK_OBJECT_HANDLE
generate(CK_SESSION_HANDLE session, CK_ULONG length)
{
	CK_MECHANISM mechanism = {CKM_AES_KEY_GEN, NULL, 0};
	CK_ATTRIBUTE attributes[] = {FLAG(CKA_TOKEN, no),        FLAG(CKA_PRIVATE, yes),
	                             FLAG(CKA_SENSITIVE, yes),   FLAG(CKA_EXTRACTABLE, yes),
	                             FLAG(CKA_WRAP, yes),        FLAG(CKA_UNWRAP, yes),
	                             FLAG(CKA_VALUE_LEN, length)};
	CK_OBJECT_HANDLE key;

	MUST(C_GenerateKey(session, &mechanism, attributes, KS_COUNT(attributes), &key));
	return key;
}

static double
loop(CK_SESSION_HANDLE session, uint64_t count)
{
	CK_MECHANISM wrap = {CKM_AES_KEY_WRAP, NULL, 0}, ecb = {CKM_AES_ECB, NULL, 0};
	CK_OBJECT_HANDLE kek = generate(session, 16), storage = generate(session, 32);
	CK_OBJECT_CLASS secret = CKO_SECRET_KEY;
	CK_KEY_TYPE aes = CKK_AES;
	CK_ATTRIBUTE attributes[] = {FLAG(CKA_CLASS, secret),  FLAG(CKA_KEY_TYPE, aes),
	                             FLAG(CKA_TOKEN, no),      FLAG(CKA_PRIVATE, no),
	                             FLAG(CKA_SENSITIVE, yes), FLAG(CKA_EXTRACTABLE, yes),
	                             FLAG(CKA_ENCRYPT, yes)};
	CK_BYTE wrapped[24], zeros[16] = {0}, out[32];
	CK_ULONG len = sizeof(wrapped);
	double start;

	MUST(C_WrapKey(session, &wrap, kek, generate(session, 16), wrapped, &len));
	for (start = ks_time_monotonic(); count > 0; count--) {
		CK_OBJECT_HANDLE key;

		MUST(C_UnwrapKey(session, &wrap, kek, wrapped, sizeof(wrapped), attributes,
		                 KS_COUNT(attributes), &key));
		MUST(C_EncryptInit(session, &ecb, key));
		len = sizeof(out);
		MUST(C_Encrypt(session, zeros, sizeof(zeros), out, &len));
		len = sizeof(out);
		MUST(C_WrapKey(session, &wrap, storage, key, out, &len));
		MUST(C_DestroyObject(session, key));
	}
	return ks_time_monotonic() - start;
}

int
main(int argc, char **argv)
{
	CK_SLOT_ID slots[8];
	CK_ULONG slot_count = KS_COUNT(slots);
	CK_SESSION_HANDLE session;
	uint64_t count;

	if (argc != 4 || !ks_parse_uint(argv[3], UINT32_MAX, &count) ||
	    (p11 = p11_kit_module_load(argv[1], P11_KIT_MODULE_UNMANAGED)) == NULL) {
		fprintf(stderr, "usage: bench-token MODULE PIN COUNT\n");
		return EXIT_FAILURE;
	}
	MUST(C_Initialize(NULL));
	MUST(C_GetSlotList(CK_TRUE, slots, &slot_count));
	MUST(C_OpenSession(slots[0], CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL, &session));
	MUST(C_Login(session, CKU_USER, (CK_UTF8CHAR *)argv[2], strlen(argv[2])));
	printf("%f\n", loop(session, count));
	MUST(C_Finalize(NULL));
	return EXIT_SUCCESS;
}
