/*
 * A PKCS#11 module for tests. It stands in front of another and makes it slow, unreliable, small or
 * peculiar. It reads these variables once, when it is loaded, and counts over the whole process.
 *
 *   FAULT_MODULE       The module behind it. C_Initialize's argument passes through.
 *   FAULT_DELAY_US     Sleep so long in every call, outside any lock, as a network HSM does.
 *   FAULT_FAIL_AT      Fail the Nth call, from 1, without forwarding it. C_Finalize alone is
 *                      forwarded even so, because SoftHSM needs it before the process exits.
 *   FAULT_FAIL_RV      With this code, decimal or 0x..., instead of CKR_DEVICE_ERROR.
 *   FAULT_FAIL_ONLY    Count only this function's calls, such as C_UnwrapKey, for FAULT_FAIL_AT.
 *   FAULT_DROP_AT      Close all sessions before the Nth call.
 *   FAULT_KILL_AT      End the process with SIGKILL before the Nth call.
 *   FAULT_GONE_FILE    While this file exists, calls give CKR_DEVICE_REMOVED and end all sessions.
 *   FAULT_MAX_OBJECTS  Give CKR_DEVICE_MEMORY beyond so many live objects made by this process.
 *   FAULT_PIN=locked   C_Login gives CKR_PIN_LOCKED.
 *   FAULT_REPORT       Write this file at C_Finalize and at exit. It is a JSON object:
 *       calls, logins            how many calls there were, and how many of C_Login
 *       functions                the calls of each function that was called
 *       faults                   the failures and drops that were acted out
 *       peak_session_objects     the most session objects that lived at once
 *       left_session_objects     those not destroyed before their session or the client ended
 *       dropped_session_objects  those that went with sessions which this module closed
 *       left_token_objects       token objects made and not destroyed
 *   FAULT_QUIRKS       A list, with commas, of:
 *       vendor-wrap        AES key wrap only as 0x80000170 (RFC 3394) and 0x80000171 (RFC 5649)
 *       cloudhsm-wrap      AES key wrap only as 0x80002109 (RFC 3394)
 *       no-aes-wrap        no AES key wrap
 *       no-wrap            nor C_WrapKey and C_UnwrapKey at all
 *       needs-value-len    unwrapping an AES or generic key needs CKA_VALUE_LEN
 *       no-create-secret   C_CreateObject refuses secret and private keys
 *       own-gcm-iv         GCM encryption wants ulIvLen 0, and appends its own 16-byte IV
 *       fills-gcm-iv       GCM encryption wants 12 zeros as its IV, and overwrites them
 *       null-kdf           ECDH only with CKD_NULL
 *       der-ec-point       ECDH takes the peer's point only in DER
 *       no-copy            no C_CopyObject
 *       luna               vendor-wrap, needs-value-len, no-create-secret, own-gcm-iv
 *       cloudhsm           cloudhsm-wrap, fills-gcm-iv, 3300 objects
 *       yubihsm            no-aes-wrap, null-kdf, 256 objects
 *       smartcard-hsm      no-wrap
 *
 * A value that it does not understand makes C_GetFunctionList fail, so that no test passes idly.
 */
#ifndef KS_TESTS_FAULTS_FAULT_H
#define KS_TESTS_FAULTS_FAULT_H

#include "softhsm/cryptoki.h"

/*
 * Each layer keeps a copy of `functions` to call, and puts its own into it. Quirks may set the
 * limit on objects; `names` may be NULL.
 */
bool quirks_install(CK_FUNCTION_LIST *functions, const char *names, uint64_t *max_objects);
void ledger_install(CK_FUNCTION_LIST *functions, const uint64_t *max_objects);

/* Closes all sessions behind the client's back. */
void ledger_drop_sessions(void);
/* Appends its members to the JSON report. */
void ledger_report(ks_buf *json);

#endif
