/* Comparing a step's result with what the script expects. */
#ifndef KS_CLI_CEREMONY_EXPECT_H
#define KS_CLI_CEREMONY_EXPECT_H

#include "base/value.h"

/* Whether a member of this name holds a hash, a fingerprint or a check value. */
bool cli_is_hash_member(const char *name);

/*
 * `expected` (or NULL) must be a part of `result`: an object may leave members out, and an array
 * has all its items. With `any_keys`, the members that differ with the keys are passed over.
 */
ks_status cli_expect(const ks_value *expected, const ks_value *result, bool any_keys,
                     ks_error *err);

#endif
