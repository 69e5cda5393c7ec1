/* The entry points of encryption, decryption, signing and verifying: ours, or SoftHSM's. */
#include "softhsm/operation.h"

#include "softhsm/courier.h"
#include "softhsm/digest.h"
#include "softhsm/store.h"
#include "softhsm/twin.h"

/* Opens an entry point. Unless the companion runs the operation, SoftHSM does, outside the lock. */
#define ENTER_OR_FORWARD(handle, kind, call) \
	ENTER(handle); \
	if (s->operations[kind] == NULL) { \
		const CK_FUNCTION_LIST *next = softhsm; \
		guard_clear(&lock); \
		return next->call; \
	} \
	(void)0

void
operation_end(session *s, op_kind kind)
{
	operation *op = KS_TAKE(s->operations[kind]);

	if (op == NULL)
		return;
	EVP_CIPHER_CTX_free(op->cipher);
	EVP_MAC_CTX_free(op->mac);
	EVP_MD_CTX_free(op->hash);
	EVP_PKEY_free(op->ec);
	ks_buf_clear(&op->held);
	free(op);
}

static CK_RV
start_in_softhsm(const session *s, op_kind kind, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
	const CK_C_SignInit starts[OP_KINDS] = {softhsm->C_EncryptInit, softhsm->C_DecryptInit,
	                                        softhsm->C_SignInit, softhsm->C_VerifyInit};

	return starts[kind](s->handle, mechanism, object);
}

static CK_RV
start_here(session *s, op_kind kind, const CK_MECHANISM *mechanism, const key *k)
{
	operation *op = calloc(1, sizeof(*op));
	CK_RV rv;

	if (op == NULL)
		return CKR_HOST_MEMORY;
	op->kind = kind;
	s->operations[kind] = op;
	if (kind < OP_SIGN)
		rv = cipher_start(op, mechanism, k);
	else if (mac_is_known(mechanism->mechanism))
		rv = mac_start(op, mechanism, k);
	else
		rv = ecdsa_start(op, s, mechanism, k);
	if (rv != CKR_OK)
		operation_end(s, kind);
	return rv;
}

static CK_RV
start(CK_SESSION_HANDLE handle, op_kind kind, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
	static const key_flag uses[OP_KINDS] = {KEY_ENCRYPT, KEY_DECRYPT, KEY_SIGN, KEY_VERIFY};
	ENTER(handle);
	KS_AUTO(key) view = {0};
	bool known, hashed;
	key *k;

	if (mechanism == NULL)
		return CKR_ARGUMENTS_BAD;
	if (s->operations[kind] != NULL)
		return CKR_OPERATION_ACTIVE;
	known = (kind < OP_SIGN ? cipher_is_known : mac_is_known)(mechanism->mechanism);
	hashed = kind >= OP_SIGN && digest_find(DIGEST_AS_ECDSA, mechanism->mechanism) != NULL;
	if (!store_owns(object) && !hashed) {
		const CK_RV rv = start_in_softhsm(s, kind, mechanism, object);

		/* It refuses an HMAC key that is shorter than the digest. */
		if (rv != CKR_KEY_SIZE_RANGE || !known ||
		    store_open(s, object, &view, &k) != CKR_OK || courier_fetch(s, k) != CKR_OK)
			return rv;
	} else {
		CK_TRY(store_open_as(s, object, CKR_KEY_HANDLE_INVALID, &view, &k));
	}
	CK_TRY(key_permits(k, uses[kind], mechanism->mechanism));
	if (hashed || (known && key_is_secret(k) && k->value.data != NULL) ||
	    (kind >= OP_SIGN && mechanism->mechanism == CKM_ECDSA && k->ec != NULL))
		return start_here(s, kind, mechanism, k);
	CK_TRY(twin_handle(s, k, &object));
	return start_in_softhsm(s, kind, mechanism, object);
}

/* An operation outlasts a length query, a short buffer, and a part that is not its last. */
static CK_RV
conclude(session *s, op_kind kind, bool finished, CK_RV rv)
{
	if (rv == CKR_OK ? finished : rv != CKR_BUFFER_TOO_SMALL)
		operation_end(s, kind);
	return rv;
}

static CK_RV
step(session *s, op_kind kind, ks_bytes in, bool last, CK_BYTE *out, CK_ULONG *out_len)
{
	CK_RV rv = CKR_ARGUMENTS_BAD;

	if (out_len != NULL && (in.data != NULL || in.len == 0))
		rv = cipher_step(s->operations[kind], in, last, out, out_len);
	return conclude(s, kind, last && out != NULL, rv);
}

static CK_RV
absorb(session *s, op_kind kind, ks_bytes in)
{
	if (in.data == NULL && in.len > 0)
		return conclude(s, kind, false, CKR_ARGUMENTS_BAD);
	return conclude(s, kind, false, signature_update(s->operations[kind], in));
}

static CK_RV
sign(session *s, ks_bytes in, CK_BYTE *out, CK_ULONG *out_len)
{
	operation *op = s->operations[OP_SIGN];
	CK_RV rv = CKR_ARGUMENTS_BAD;

	if (out_len == NULL || !output_fits(out, out_len, op->signature_len, &rv))
		return conclude(s, OP_SIGN, false, rv);
	CK_TRY(absorb(s, OP_SIGN, in));
	return conclude(s, OP_SIGN, true, signature_make(op, s, out));
}

static CK_RV
verify(session *s, ks_bytes in, ks_bytes signature)
{
	CK_RV rv = CKR_ARGUMENTS_BAD;

	CK_TRY(absorb(s, OP_VERIFY, in));
	if (signature.data != NULL)
		rv = signature_check(s->operations[OP_VERIFY], s, signature);
	return conclude(s, OP_VERIFY, true, rv);
}

CK_RV
C_EncryptInit(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
	return start(handle, OP_ENCRYPT, mechanism, object);
}

CK_RV
C_Encrypt(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out, CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_ENCRYPT, C_Encrypt(handle, in, in_len, out, out_len));
	return step(s, OP_ENCRYPT, (ks_bytes){in, in_len}, true, out, out_len);
}

CK_RV
C_EncryptUpdate(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out,
                CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_ENCRYPT, C_EncryptUpdate(handle, in, in_len, out, out_len));
	return step(s, OP_ENCRYPT, (ks_bytes){in, in_len}, false, out, out_len);
}

CK_RV
C_EncryptFinal(CK_SESSION_HANDLE handle, CK_BYTE *out, CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_ENCRYPT, C_EncryptFinal(handle, out, out_len));
	return step(s, OP_ENCRYPT, KS_NO_BYTES, true, out, out_len);
}

CK_RV
C_DecryptInit(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
	return start(handle, OP_DECRYPT, mechanism, object);
}

CK_RV
C_Decrypt(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out, CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_DECRYPT, C_Decrypt(handle, in, in_len, out, out_len));
	return step(s, OP_DECRYPT, (ks_bytes){in, in_len}, true, out, out_len);
}

CK_RV
C_DecryptUpdate(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out,
                CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_DECRYPT, C_DecryptUpdate(handle, in, in_len, out, out_len));
	return step(s, OP_DECRYPT, (ks_bytes){in, in_len}, false, out, out_len);
}

CK_RV
C_DecryptFinal(CK_SESSION_HANDLE handle, CK_BYTE *out, CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_DECRYPT, C_DecryptFinal(handle, out, out_len));
	return step(s, OP_DECRYPT, KS_NO_BYTES, true, out, out_len);
}

CK_RV
C_SignInit(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
	return start(handle, OP_SIGN, mechanism, object);
}

CK_RV
C_Sign(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out, CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_SIGN, C_Sign(handle, in, in_len, out, out_len));
	return sign(s, (ks_bytes){in, in_len}, out, out_len);
}

CK_RV
C_SignUpdate(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len)
{
	ENTER_OR_FORWARD(handle, OP_SIGN, C_SignUpdate(handle, in, in_len));
	return absorb(s, OP_SIGN, (ks_bytes){in, in_len});
}

CK_RV
C_SignFinal(CK_SESSION_HANDLE handle, CK_BYTE *out, CK_ULONG *out_len)
{
	ENTER_OR_FORWARD(handle, OP_SIGN, C_SignFinal(handle, out, out_len));
	return sign(s, KS_NO_BYTES, out, out_len);
}

CK_RV
C_VerifyInit(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
	return start(handle, OP_VERIFY, mechanism, object);
}

CK_RV
C_Verify(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *signature,
         CK_ULONG signature_len)
{
	ENTER_OR_FORWARD(handle, OP_VERIFY, C_Verify(handle, in, in_len, signature, signature_len));
	return verify(s, (ks_bytes){in, in_len}, (ks_bytes){signature, signature_len});
}

CK_RV
C_VerifyUpdate(CK_SESSION_HANDLE handle, CK_BYTE *in, CK_ULONG in_len)
{
	ENTER_OR_FORWARD(handle, OP_VERIFY, C_VerifyUpdate(handle, in, in_len));
	return absorb(s, OP_VERIFY, (ks_bytes){in, in_len});
}

CK_RV
C_VerifyFinal(CK_SESSION_HANDLE handle, CK_BYTE *signature, CK_ULONG signature_len)
{
	ENTER_OR_FORWARD(handle, OP_VERIFY, C_VerifyFinal(handle, signature, signature_len));
	return verify(s, KS_NO_BYTES, (ks_bytes){signature, signature_len});
}

CK_RV
C_DigestKey(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE object)
{
	ENTER(handle);
	KS_AUTO(key) view = {0};
	key *k;

	CK_TRY(store_open_as(s, object, CKR_KEY_HANDLE_INVALID, &view, &k));
	CK_TRY(twin_handle(s, k, &object));
	return softhsm->C_DigestKey(handle, object);
}
