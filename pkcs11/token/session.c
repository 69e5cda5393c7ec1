/* The pool of sessions, and the gate that every call passes. */
#include "token/cryptoki.h"

bool
ks_session_is_live(const ks_session *session)
{
	return !session->token->lost && session->epoch == session->token->epoch;
}

bool
ks_call_begin(ks_session *session)
{
	pthread_rwlock_rdlock(&session->token->gate);
	return ks_session_is_live(session);
}

CK_RV
ks_call_end(ks_session *session, CK_RV rv)
{
	if (rv != CKR_OK && ks_rv_is_loss(rv) && session->epoch == session->token->epoch)
		session->token->lost = true;
	pthread_rwlock_unlock(&session->token->gate);
	return rv;
}

static void
free_session(ks_session *session)
{
	EVP_PKEY_free(session->courier_public);
	free(session);
}

/* The caller holds the gate. */
static ks_status
take(ks_token *token, ks_session **session, ks_error *err)
{
	CK_SESSION_HANDLE handle;
	CK_RV rv;

	pthread_mutex_lock(&token->lock);
	*session = token->idle;
	if (*session != NULL)
		token->idle = (*session)->next;
	pthread_mutex_unlock(&token->lock);
	if (*session != NULL)
		return KS_OK;
	rv = token->p11->C_OpenSession(token->slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL,
	                               &handle);
	if (ks_rv_is_loss(rv))
		token->lost = true;
	KS_TRY(ks_rv_status(token, rv, "C_OpenSession", NULL, err));
	*session = calloc(1, sizeof(**session));
	if (*session == NULL) {
		token->p11->C_CloseSession(handle);
		return ks_fail_memory(err);
	}
	**session = (ks_session){.token = token, .handle = handle, .epoch = token->epoch};
	return KS_OK;
}

ks_status
ks_session_take(ks_token *token, ks_session **session, ks_error *err)
{
	ks_status status;

	KS_TRY(ks_token_revive(token, err));
	pthread_rwlock_rdlock(&token->gate);
	status = take(token, session, err);
	pthread_rwlock_unlock(&token->gate);
	return status;
}

ks_status
ks_session_take_beside(const ks_session *first, ks_session **session, ks_error *err)
{
	ks_status status;

	pthread_rwlock_rdlock(&first->token->gate);
	status = ks_session_is_live(first)
	             ? take(first->token, session, err)
	             : ks_rv_status(first->token, CKR_SESSION_CLOSED, "C_OpenSession", NULL, err);
	pthread_rwlock_unlock(&first->token->gate);
	return status;
}

void
ks_session_return(ks_session *session)
{
	ks_token *token;

	if (session == NULL)
		return;
	token = session->token;
	ks_object_clear(&session->courier);
	if (ks_call_begin(session)) {
		pthread_mutex_lock(&token->lock);
		session->next = token->idle;
		token->idle = session;
		pthread_mutex_unlock(&token->lock);
	} else {
		free_session(session);
	}
	pthread_rwlock_unlock(&token->gate);
}

void
ks_token_drop_sessions(ks_token *token)
{
	while (token->idle != NULL) {
		ks_session *session = token->idle;

		token->idle = session->next;
		token->p11->C_CloseSession(session->handle);
		free_session(session);
	}
}

ks_token *
ks_session_token(const ks_session *session)
{
	return session->token;
}

ks_status
ks_session_ping(ks_session *session, ks_error *err)
{
	CK_SESSION_INFO info;

	return KS_CHECKED(session, NULL, err, C_GetSessionInfo, &info);
}

void
ks_session_abandon(ks_session *session)
{
	if (session->epoch == session->token->epoch)
		session->token->lost = true;
}
