/* Keeping the token in step with the database, across failures and crashes. */
#include "ops/vault.h"

ks_status
ks_vault_new_object_id(ks_vault *vault, bool family, ks_buf *id, ks_error *err)
{
	KS_TRY(ks_store_get_object(vault->store, KS_OBJECT_PREFIX, id, err));
	KS_TRY(ks_token_random(vault->session, 8, id, err));
	return ks_store_loosen(vault->store, ks_buf_bytes(id), family, err);
}

static ks_status
destroy_loose(ks_vault *vault, ks_error *err)
{
	KS_AUTO(ks_transaction) transaction = {0};
	bool any = false;

	if (vault != NULL && vault->store != NULL && ks_vault_is_logged_in(vault))
		KS_TRY(ks_store_has_loose(vault->store, &any, err));
	if (!any)
		return KS_OK;
	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_store_begin(vault->store, KS_WRITE, &transaction, err));
	KS_TRY(ks_store_destroy_loose(vault->store, err));
	return ks_transaction_commit(&transaction, err);
}

/* What cannot be destroyed now stays loose for the next time, so the operation stands. */
ks_status
ks_vault_tidy(ks_vault *vault, ks_status status, ks_value *const *result)
{
	ks_error first, second;

	if (destroy_loose(vault, &first) != KS_OK && destroy_loose(vault, &second) != KS_OK &&
	    status == KS_OK)
		ks_value_push(
		    ks_value_ensure(*result, "warnings", KS_VALUE_ARRAY),
		    ks_value_new_format("a key that was given up is still in the token, until "
		                        "`keysluice doctor` destroys it: %s",
		                        second.message));
	return status;
}
