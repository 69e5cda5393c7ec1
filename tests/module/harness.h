/* A throw-away token behind a PKCS#11 module, and short ways to use it. One is open at a time. */
#ifndef KS_TESTS_MODULE_HARNESS_H
#define KS_TESTS_MODULE_HARNESS_H

#include "softhsm/cryptoki.h"
#include "unit.h"

#define COMPANION_PATH MODULE_DIR "/keysluice-softhsm.so"
#define NSS_PATH "libsoftokn3.so"
#define PIN "123456"

#define OK(call) expect_rv(call, CKR_OK, #call, __FILE__, __LINE__)
#define GIVES(call, rv) expect_rv(call, rv, #call, __FILE__, __LINE__)
#define SAME(a, b) expect_same(a, b, __FILE__, __LINE__)

/* A template that grows: WITH(t, YES(CKA_WRAP), NUMBER(CKA_VALUE_LEN, 16)). */
typedef struct {
	CK_ATTRIBUTE items[24];
	CK_ULONG count;
} template;

#define YES(type) ((CK_ATTRIBUTE){type, &(CK_BBOOL){CK_TRUE}, 1})
#define NO(type) ((CK_ATTRIBUTE){type, &(CK_BBOOL){CK_FALSE}, 1})
#define NUMBER(type, n) ((CK_ATTRIBUTE){type, &(CK_ULONG){n}, sizeof(CK_ULONG)})
#define WITH(base, ...) \
	template_with(base, (CK_ATTRIBUTE[]){__VA_ARGS__}, \
	              sizeof((CK_ATTRIBUTE[]){__VA_ARGS__}) / sizeof(CK_ATTRIBUTE))
#define ONLY(...) WITH((template){0}, __VA_ARGS__)
#define PLAIN(type) ((CK_MECHANISM){type, NULL, 0})
#define USING(type, params) ((CK_MECHANISM){type, &(params), sizeof(params)})

/* The companion works differently for each. */
typedef enum {
	IN_SESSION,
	/* Sensitive and not extractable. */
	IN_TOKEN,
	COPIED_FROM_TOKEN,
	HOMES
} key_home;

extern CK_FUNCTION_LIST *p11;
extern CK_SLOT_ID slot;
extern CK_SESSION_HANDLE session;

void expect_rv(CK_RV got, CK_RV expected, const char *call, const char *file, unsigned line);
void expect_same(ks_bytes got, ks_bytes expected, const char *file, unsigned line);

CK_FUNCTION_LIST *load_module(const char *path);
/* A path in the folder that the program removes at its end. */
const char *temporary_path(const char *name);
/* Makes a new SoftHSM token, and logs in to it through the module. */
void open_softhsm(const char *path);
void open_nss(void);
bool on_nss(void);
void open_session(void);
void close_token(void);
/* Runs `test` on the companion for each home of a key, and then on NSS. */
void on_both_tokens(void (*test)(key_home));

/* The bytes that these and the functions below give last until the program ends. */
uint8_t *scratch(size_t len);
ks_bytes hex(const char *text);
ks_bytes pattern(size_t len);

CK_ATTRIBUTE bytes_item(CK_ATTRIBUTE_TYPE type, ks_bytes content);
CK_MECHANISM with_iv(CK_MECHANISM_TYPE type, ks_bytes iv);
/* A later item replaces an earlier one of its type. */
template template_with(template base, const CK_ATTRIBUTE *items, size_t count);
/* A public session key whose value can be read. */
template readable(CK_KEY_TYPE type);

CK_OBJECT_HANDLE create(template t);
CK_OBJECT_HANDLE copy(CK_OBJECT_HANDLE object, template t);
CK_OBJECT_HANDLE readable_key(CK_KEY_TYPE type, ks_bytes content);
/* A key that may not be read, with the uses in `uses` and no other. */
CK_OBJECT_HANDLE guarded_key(key_home home, CK_KEY_TYPE type, ks_bytes content, template uses);
void generate_pair(CK_MECHANISM_TYPE mechanism, template public_half, template private_half,
                   CK_OBJECT_HANDLE pair[2]);
ks_bytes attribute_of(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);
CK_ULONG length_of(CK_OBJECT_HANDLE object);
bool flag_of(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);
size_t count_objects(template t);

CK_RV try_wrap(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, CK_OBJECT_HANDLE key,
               ks_bytes *wrapped);
CK_RV try_unwrap(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, ks_bytes wrapped, template t,
                 CK_OBJECT_HANDLE *key);
CK_RV try_derive(CK_MECHANISM mechanism, CK_OBJECT_HANDLE base, template t, CK_OBJECT_HANDLE *key);
CK_RV try_decrypt(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in, ks_bytes *out);
ks_bytes wrapped_value(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, ks_bytes content);
ks_bytes unwrapped_value(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, ks_bytes wrapped);
ks_bytes derived_value(CK_MECHANISM mechanism, CK_OBJECT_HANDLE base, CK_ULONG len);
ks_bytes encrypted(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in);
ks_bytes signature_of(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in);
CK_RV try_verify(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in, ks_bytes signature);

#endif
