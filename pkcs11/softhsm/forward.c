/* The function list, and the calls that go to SoftHSM as they are. */
#include "softhsm/module.h"

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are lists in parentheses */
#define FORWARD(name, parameters, arguments) \
	CK_RV name parameters \
	{ \
		const CK_FUNCTION_LIST *next = softhsm; \
		return next != NULL ? next->name arguments : CKR_CRYPTOKI_NOT_INITIALIZED; \
	}
/* NOLINTEND(bugprone-macro-parentheses) */

/* clang-format off */
FORWARD(C_GetSlotList, (CK_BBOOL present, CK_SLOT_ID *slots, CK_ULONG *count),
    (present, slots, count))
FORWARD(C_GetSlotInfo, (CK_SLOT_ID slot, CK_SLOT_INFO *info), (slot, info))
FORWARD(C_GetTokenInfo, (CK_SLOT_ID slot, CK_TOKEN_INFO *info), (slot, info))
FORWARD(C_WaitForSlotEvent, (CK_FLAGS flags, CK_SLOT_ID *slot, void *reserved),
    (flags, slot, reserved))
FORWARD(C_InitToken, (CK_SLOT_ID slot, CK_BYTE *pin, CK_ULONG pin_len, CK_BYTE *label),
    (slot, pin, pin_len, label))
FORWARD(C_InitPIN, (CK_SESSION_HANDLE session, CK_BYTE *pin, CK_ULONG pin_len),
    (session, pin, pin_len))
FORWARD(C_SetPIN, (CK_SESSION_HANDLE session, CK_BYTE *old_pin, CK_ULONG old_len, CK_BYTE *new_pin,
    CK_ULONG new_len), (session, old_pin, old_len, new_pin, new_len))
FORWARD(C_GetSessionInfo, (CK_SESSION_HANDLE session, CK_SESSION_INFO *info), (session, info))
FORWARD(C_GetOperationState, (CK_SESSION_HANDLE session, CK_BYTE *state, CK_ULONG *len),
    (session, state, len))
FORWARD(C_SetOperationState, (CK_SESSION_HANDLE session, CK_BYTE *state, CK_ULONG len,
    CK_OBJECT_HANDLE cipher_key, CK_OBJECT_HANDLE mac_key),
    (session, state, len, cipher_key, mac_key))
FORWARD(C_Login, (CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_BYTE *pin, CK_ULONG pin_len),
    (session, user, pin, pin_len))
FORWARD(C_DigestInit, (CK_SESSION_HANDLE session, CK_MECHANISM *mechanism), (session, mechanism))
FORWARD(C_Digest, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out,
    CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_DigestUpdate, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len),
    (session, in, in_len))
FORWARD(C_DigestFinal, (CK_SESSION_HANDLE session, CK_BYTE *out, CK_ULONG *out_len),
    (session, out, out_len))
FORWARD(C_SignRecoverInit, (CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
    CK_OBJECT_HANDLE key), (session, mechanism, key))
FORWARD(C_VerifyRecoverInit, (CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
    CK_OBJECT_HANDLE key), (session, mechanism, key))
FORWARD(C_SignRecover, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out,
    CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_VerifyRecover, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out,
    CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_DigestEncryptUpdate, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len,
    CK_BYTE *out, CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_DecryptDigestUpdate, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len,
    CK_BYTE *out, CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_SignEncryptUpdate, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len, CK_BYTE *out,
    CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_DecryptVerifyUpdate, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len,
    CK_BYTE *out, CK_ULONG *out_len), (session, in, in_len, out, out_len))
FORWARD(C_SeedRandom, (CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG in_len),
    (session, in, in_len))
FORWARD(C_GenerateRandom, (CK_SESSION_HANDLE session, CK_BYTE *out, CK_ULONG out_len),
    (session, out, out_len))
FORWARD(C_GetFunctionStatus, (CK_SESSION_HANDLE session), (session))
FORWARD(C_CancelFunction, (CK_SESSION_HANDLE session), (session))

static CK_FUNCTION_LIST functions = {
	{2, 40}, C_Initialize, C_Finalize, C_GetInfo, C_GetFunctionList, C_GetSlotList,
	C_GetSlotInfo, C_GetTokenInfo, C_GetMechanismList, C_GetMechanismInfo, C_InitToken,
	C_InitPIN, C_SetPIN, C_OpenSession, C_CloseSession, C_CloseAllSessions, C_GetSessionInfo,
	C_GetOperationState, C_SetOperationState, C_Login, C_Logout, C_CreateObject, C_CopyObject,
	C_DestroyObject, C_GetObjectSize, C_GetAttributeValue, C_SetAttributeValue,
	C_FindObjectsInit, C_FindObjects, C_FindObjectsFinal, C_EncryptInit, C_Encrypt,
	C_EncryptUpdate, C_EncryptFinal, C_DecryptInit, C_Decrypt, C_DecryptUpdate, C_DecryptFinal,
	C_DigestInit, C_Digest, C_DigestUpdate, C_DigestKey, C_DigestFinal, C_SignInit, C_Sign,
	C_SignUpdate, C_SignFinal, C_SignRecoverInit, C_SignRecover, C_VerifyInit, C_Verify,
	C_VerifyUpdate, C_VerifyFinal, C_VerifyRecoverInit, C_VerifyRecover, C_DigestEncryptUpdate,
	C_DecryptDigestUpdate, C_SignEncryptUpdate, C_DecryptVerifyUpdate, C_GenerateKey,
	C_GenerateKeyPair, C_WrapKey, C_UnwrapKey, C_DeriveKey, C_SeedRandom, C_GenerateRandom,
	C_GetFunctionStatus, C_CancelFunction, C_WaitForSlotEvent
};
/* clang-format on */

__attribute__((visibility("default"))) CK_RV
C_GetFunctionList(CK_FUNCTION_LIST **function_list)
{
	if (function_list == NULL)
		return CKR_ARGUMENTS_BAD;
	*function_list = &functions;
	return CKR_OK;
}
