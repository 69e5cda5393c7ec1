/* Every Cryptoki function but C_GetFunctionList, as X(name, number of parameters, their types). */
#ifndef KS_TESTS_FAULTS_FUNCTIONS_H
#define KS_TESTS_FAULTS_FUNCTIONS_H

#include <p11-kit/pkcs11.h>

/* Handles, slots, flags and lengths are all of one type. */
typedef CK_ULONG NUM, *NUMS;
typedef CK_BYTE *BYTES;
typedef CK_ATTRIBUTE *ITEMS;
typedef CK_MECHANISM *MECH;

/* clang-format off */
#define EACH_FUNCTION(X) \
	X(C_Initialize, 1, void *) \
	X(C_Finalize, 1, void *) \
	X(C_GetInfo, 1, CK_INFO *) \
	X(C_GetSlotList, 3, CK_BYTE, NUMS, NUMS) \
	X(C_GetSlotInfo, 2, NUM, CK_SLOT_INFO *) \
	X(C_GetTokenInfo, 2, NUM, CK_TOKEN_INFO *) \
	X(C_WaitForSlotEvent, 3, NUM, NUMS, void *) \
	X(C_GetMechanismList, 3, NUM, NUMS, NUMS) \
	X(C_GetMechanismInfo, 3, NUM, NUM, CK_MECHANISM_INFO *) \
	X(C_InitToken, 4, NUM, BYTES, NUM, BYTES) \
	X(C_InitPIN, 3, NUM, BYTES, NUM) \
	X(C_SetPIN, 5, NUM, BYTES, NUM, BYTES, NUM) \
	X(C_OpenSession, 5, NUM, NUM, void *, CK_NOTIFY, NUMS) \
	X(C_CloseSession, 1, NUM) \
	X(C_CloseAllSessions, 1, NUM) \
	X(C_GetSessionInfo, 2, NUM, CK_SESSION_INFO *) \
	X(C_GetOperationState, 3, NUM, BYTES, NUMS) \
	X(C_SetOperationState, 5, NUM, BYTES, NUM, NUM, NUM) \
	X(C_Login, 4, NUM, NUM, BYTES, NUM) \
	X(C_Logout, 1, NUM) \
	X(C_CreateObject, 4, NUM, ITEMS, NUM, NUMS) \
	X(C_CopyObject, 5, NUM, NUM, ITEMS, NUM, NUMS) \
	X(C_DestroyObject, 2, NUM, NUM) \
	X(C_GetObjectSize, 3, NUM, NUM, NUMS) \
	X(C_GetAttributeValue, 4, NUM, NUM, ITEMS, NUM) \
	X(C_SetAttributeValue, 4, NUM, NUM, ITEMS, NUM) \
	X(C_FindObjectsInit, 3, NUM, ITEMS, NUM) \
	X(C_FindObjects, 4, NUM, NUMS, NUM, NUMS) \
	X(C_FindObjectsFinal, 1, NUM) \
	X(C_EncryptInit, 3, NUM, MECH, NUM) \
	X(C_Encrypt, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_EncryptUpdate, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_EncryptFinal, 3, NUM, BYTES, NUMS) \
	X(C_DecryptInit, 3, NUM, MECH, NUM) \
	X(C_Decrypt, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_DecryptUpdate, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_DecryptFinal, 3, NUM, BYTES, NUMS) \
	X(C_DigestInit, 2, NUM, MECH) \
	X(C_Digest, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_DigestUpdate, 3, NUM, BYTES, NUM) \
	X(C_DigestKey, 2, NUM, NUM) \
	X(C_DigestFinal, 3, NUM, BYTES, NUMS) \
	X(C_SignInit, 3, NUM, MECH, NUM) \
	X(C_Sign, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_SignUpdate, 3, NUM, BYTES, NUM) \
	X(C_SignFinal, 3, NUM, BYTES, NUMS) \
	X(C_SignRecoverInit, 3, NUM, MECH, NUM) \
	X(C_SignRecover, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_VerifyInit, 3, NUM, MECH, NUM) \
	X(C_Verify, 5, NUM, BYTES, NUM, BYTES, NUM) \
	X(C_VerifyUpdate, 3, NUM, BYTES, NUM) \
	X(C_VerifyFinal, 3, NUM, BYTES, NUM) \
	X(C_VerifyRecoverInit, 3, NUM, MECH, NUM) \
	X(C_VerifyRecover, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_DigestEncryptUpdate, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_DecryptDigestUpdate, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_SignEncryptUpdate, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_DecryptVerifyUpdate, 5, NUM, BYTES, NUM, BYTES, NUMS) \
	X(C_GenerateKey, 5, NUM, MECH, ITEMS, NUM, NUMS) \
	X(C_GenerateKeyPair, 8, NUM, MECH, ITEMS, NUM, ITEMS, NUM, NUMS, NUMS) \
	X(C_WrapKey, 6, NUM, MECH, NUM, NUM, BYTES, NUMS) \
	X(C_UnwrapKey, 8, NUM, MECH, NUM, BYTES, NUM, ITEMS, NUM, NUMS) \
	X(C_DeriveKey, 6, NUM, MECH, NUM, ITEMS, NUM, NUMS) \
	X(C_SeedRandom, 3, NUM, BYTES, NUM) \
	X(C_GenerateRandom, 3, NUM, BYTES, NUM) \
	X(C_GetFunctionStatus, 1, NUM) \
	X(C_CancelFunction, 1, NUM)

#define PARAMETERS_1(A) A a
#define ARGUMENTS_1 a
#define PARAMETERS_2(A, B) A a, B b
#define ARGUMENTS_2 a, b
#define PARAMETERS_3(A, B, C) A a, B b, C c
#define ARGUMENTS_3 a, b, c
#define PARAMETERS_4(A, B, C, D) A a, B b, C c, D d
#define ARGUMENTS_4 a, b, c, d
#define PARAMETERS_5(A, B, C, D, E) A a, B b, C c, D d, E e
#define ARGUMENTS_5 a, b, c, d, e
#define PARAMETERS_6(A, B, C, D, E, F) A a, B b, C c, D d, E e, F f
#define ARGUMENTS_6 a, b, c, d, e, f
#define PARAMETERS_8(A, B, C, D, E, F, G, H) A a, B b, C c, D d, E e, F f, G g, H h
#define ARGUMENTS_8 a, b, c, d, e, f, g, h
/* clang-format on */

#endif
