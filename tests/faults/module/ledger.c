/* The bottom layer: keeps account of the sessions and objects that the client makes. */
#include <inttypes.h>
#include <pthread.h>

#include "fault.h"
#include "functions.h"

/* A token object gets a new handle after a new login, so it is known by these. */
typedef struct {
	CK_OBJECT_CLASS class;
	uint8_t label[256], id[256];
} identity;

typedef struct record {
	struct record *next;
	enum {
		SESSION,
		SESSION_OBJECT,
		TOKEN_OBJECT
	} kind;
	CK_ULONG handle;
	/* The slot of a session, or the session of a session object. */
	CK_ULONG owner;
	identity who;
} record;

static CK_FUNCTION_LIST below;
static const uint64_t *limit;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static record *records;
/* `promised` are the objects of calls under way. */
static uint64_t live[TOKEN_OBJECT + 1], promised, peak, left, dropped;

static void
add(record wanted)
{
	record *added = malloc(sizeof(*added));

	if (added == NULL)
		abort();
	pthread_mutex_lock(&mutex);
	*added = wanted;
	added->next = records;
	records = added;
	live[added->kind]++;
	peak = live[SESSION_OBJECT] > peak ? live[SESSION_OBJECT] : peak;
	pthread_mutex_unlock(&mutex);
}

static void
forget(record **link)
{
	record *gone = *link;

	*link = gone->next;
	live[gone->kind]--;
	free(gone);
}

__attribute__((destructor(101))) static void
forget_all(void)
{
	while (records != NULL)
		forget(&records);
}

static void
forget_session(CK_SESSION_HANDLE session, uint64_t *tally)
{
	for (record **link = &records; *link != NULL;) {
		const bool is_its_object =
		    (*link)->kind == SESSION_OBJECT && (*link)->owner == session;

		*tally += is_its_object;
		if (is_its_object || ((*link)->kind == SESSION && (*link)->handle == session))
			forget(link);
		else
			link = &(*link)->next;
	}
}

/* Those of one slot, or with NULL all. */
static void
forget_sessions(const CK_SLOT_ID *slot, bool close, uint64_t *tally)
{
	pthread_mutex_lock(&mutex);
	for (const record *at = records; at != NULL;) {
		if (at->kind != SESSION || (slot != NULL && at->owner != *slot)) {
			at = at->next;
			continue;
		}
		if (close)
			below.C_CloseAllSessions(at->owner);
		forget_session(at->handle, tally);
		at = records;
	}
	pthread_mutex_unlock(&mutex);
}

void
ledger_drop_sessions(void)
{
	forget_sessions(NULL, true, &dropped);
}

void
ledger_report(ks_buf *json)
{
	pthread_mutex_lock(&mutex);
	ks_buf_printf(json,
	              ", \"peak_session_objects\": %" PRIu64 ", \"left_session_objects\": %" PRIu64
	              ", \"dropped_session_objects\": %" PRIu64
	              ", \"left_token_objects\": %" PRIu64,
	              peak, left + live[SESSION_OBJECT], dropped, live[TOKEN_OBJECT]);
	pthread_mutex_unlock(&mutex);
}

static record
describe(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
	record found = {.kind = SESSION_OBJECT, .handle = object, .owner = session};
	CK_ATTRIBUTE items[] = {ATTRIBUTE(CKA_CLASS, found.who.class),
	                        ATTRIBUTE(CKA_LABEL, found.who.label),
	                        ATTRIBUTE(CKA_ID, found.who.id)};
	CK_BBOOL on_token = CK_FALSE;

	below.C_GetAttributeValue(session, object, &ATTRIBUTE(CKA_TOKEN, on_token), 1);
	if (on_token) {
		found.kind = TOKEN_OBJECT;
		below.C_GetAttributeValue(session, object, items, KS_COUNT(items));
	}
	return found;
}

static CK_RV
promise(uint64_t count)
{
	bool fits;

	pthread_mutex_lock(&mutex);
	fits = live[SESSION_OBJECT] + live[TOKEN_OBJECT] + promised + count <= *limit;
	promised += fits ? count : 0;
	pthread_mutex_unlock(&mutex);
	return fits ? CKR_OK : CKR_DEVICE_MEMORY;
}

static CK_RV
settle(CK_RV rv, CK_SESSION_HANDLE session, const CK_OBJECT_HANDLE *object)
{
	if (rv == CKR_OK)
		add(describe(session, *object));
	pthread_mutex_lock(&mutex);
	promised--;
	pthread_mutex_unlock(&mutex);
	return rv;
}

/* `a` is the session, and `made` the parameter that takes the new handle. */
#define MAKER(name, made, count, ...) \
	static CK_RV ledger_##name(PARAMETERS_##count(__VA_ARGS__)) \
	{ \
		CK_TRY(promise(1)); \
		return settle(below.name(ARGUMENTS_##count), a, made); \
	}

MAKER(C_CreateObject, d, 4, NUM, ITEMS, NUM, NUMS)
MAKER(C_CopyObject, e, 5, NUM, NUM, ITEMS, NUM, NUMS)
MAKER(C_GenerateKey, e, 5, NUM, MECH, ITEMS, NUM, NUMS)
MAKER(C_DeriveKey, f, 6, NUM, MECH, NUM, ITEMS, NUM, NUMS)
MAKER(C_UnwrapKey, h, 8, NUM, MECH, NUM, BYTES, NUM, ITEMS, NUM, NUMS)

static CK_RV
generate_pair(NUM session, MECH mechanism, ITEMS public_items, NUM public_count,
              ITEMS private_items, NUM private_count, NUMS public_key, NUMS private_key)
{
	CK_RV rv;

	CK_TRY(promise(2));
	rv = below.C_GenerateKeyPair(session, mechanism, public_items, public_count, private_items,
	                             private_count, public_key, private_key);
	return settle(settle(rv, session, public_key), session, private_key);
}

static bool
is_same_object(const record *a, const record *b)
{
	return a->kind == b->kind &&
	       (a->handle == b->handle ||
	        (a->kind == TOKEN_OBJECT && memcmp(&a->who, &b->who, sizeof(a->who)) == 0));
}

static CK_RV
destroy_object(NUM session, NUM object)
{
	const record doomed = describe(session, object);
	record **link = &records;

	CK_TRY(below.C_DestroyObject(session, object));
	pthread_mutex_lock(&mutex);
	while (*link != NULL && !is_same_object(*link, &doomed))
		link = &(*link)->next;
	if (*link != NULL)
		forget(link);
	pthread_mutex_unlock(&mutex);
	return CKR_OK;
}

static CK_RV
open_session(NUM slot, NUM flags, void *application, CK_NOTIFY notify, NUMS session)
{
	CK_TRY(below.C_OpenSession(slot, flags, application, notify, session));
	add((record){.kind = SESSION, .handle = *session, .owner = slot});
	return CKR_OK;
}

static CK_RV
close_session(NUM session)
{
	CK_TRY(below.C_CloseSession(session));
	pthread_mutex_lock(&mutex);
	forget_session(session, &left);
	pthread_mutex_unlock(&mutex);
	return CKR_OK;
}

static CK_RV
close_all_sessions(NUM slot)
{
	CK_TRY(below.C_CloseAllSessions(slot));
	forget_sessions(&slot, false, &left);
	return CKR_OK;
}

static CK_RV
finalize(void *reserved)
{
	CK_TRY(below.C_Finalize(reserved));
	forget_sessions(NULL, false, &left);
	return CKR_OK;
}

void
ledger_install(CK_FUNCTION_LIST *functions, const uint64_t *max_objects)
{
	below = *functions;
	limit = max_objects;
	functions->C_CreateObject = ledger_C_CreateObject;
	functions->C_CopyObject = ledger_C_CopyObject;
	functions->C_GenerateKey = ledger_C_GenerateKey;
	functions->C_DeriveKey = ledger_C_DeriveKey;
	functions->C_UnwrapKey = ledger_C_UnwrapKey;
	functions->C_GenerateKeyPair = generate_pair;
	functions->C_DestroyObject = destroy_object;
	functions->C_OpenSession = open_session;
	functions->C_CloseSession = close_session;
	functions->C_CloseAllSessions = close_all_sessions;
	functions->C_Finalize = finalize;
}
