/* Backup, rotation, and the end of a key's life. */
#ifndef KEYSLUICE_UPKEEP_H
#define KEYSLUICE_UPKEEP_H

#include <keysluice/vault.h>

#endif
