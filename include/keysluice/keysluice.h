/* libkeysluice: the whole public API. See keysluice(3). */
#ifndef KEYSLUICE_KEYSLUICE_H
#define KEYSLUICE_KEYSLUICE_H

#include <keysluice/custodians.h>
#include <keysluice/error.h>
#include <keysluice/keys.h>
#include <keysluice/line.h>
#include <keysluice/messages.h>
#include <keysluice/request.h>
#include <keysluice/trust.h>
#include <keysluice/upkeep.h>
#include <keysluice/value.h>
#include <keysluice/vault.h>

#endif
