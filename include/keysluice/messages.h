/* Signed messages: BSI TR-03109 CMS and OCMF. */
#ifndef KEYSLUICE_MESSAGES_H
#define KEYSLUICE_MESSAGES_H

#include <keysluice/vault.h>

KS_API ks_operation ks_cms_seal;
KS_API ks_operation ks_cms_open;

/* Gives its report in `*result` also when it fails because something is not valid. */
KS_API ks_operation ks_ocmf_verify;
KS_API ks_operation ks_ocmf_sign;
/* These two need no vault: `vault` may be NULL. */
KS_API ks_operation ks_ocmf_encode;
KS_API ks_operation ks_ocmf_decode;

#endif
