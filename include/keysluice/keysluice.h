/* libkeysluice: the whole public API. See keysluice(3). */
#ifndef KEYSLUICE_KEYSLUICE_H
#define KEYSLUICE_KEYSLUICE_H

#include <keysluice/error.h>
#include <keysluice/value.h>

#endif
