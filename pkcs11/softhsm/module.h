/*
 * SoftHSM as loaded, and the one lock that guards everything the companion holds.
 *
 * The companion defines each Cryptoki function under its standard name. The export list hides all
 * but C_GetFunctionList, so clients reach them through the function list only.
 */
#ifndef KS_SOFTHSM_MODULE_H
#define KS_SOFTHSM_MODULE_H

#include "softhsm/cryptoki.h"

/* NULL outside C_Initialize and C_Finalize. */
extern CK_FUNCTION_LIST *_Atomic softhsm;

/* Holds the lock until the end of its scope: KS_AUTO(guard) lock = guard_take(); */
typedef struct {
	bool held;
} guard;

guard guard_take(void);
/* May be called early, before work that touches none of the companion's state. */
void guard_clear(guard *lock);

#endif
