/* Writing the companion's keys to SoftHSM as token objects. Hold the module's lock. */
#ifndef KS_SOFTHSM_PERSIST_H
#define KS_SOFTHSM_PERSIST_H

#include "softhsm/key.h"
#include "softhsm/session.h"

CK_RV persist(const session *s, const key *made, CK_OBJECT_HANDLE *handle);
/* Gives the view of a generic key that persist() lengthened its true length again. */
void persist_correct_view(const session *s, key *view);

#endif
