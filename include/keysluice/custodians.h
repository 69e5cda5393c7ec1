/* KEKs in components, each known to one custodian. */
#ifndef KEYSLUICE_CUSTODIANS_H
#define KEYSLUICE_CUSTODIANS_H

#include <keysluice/vault.h>

#endif
