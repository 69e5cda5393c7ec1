/* Loading SoftHSM, and the life of the library. */
#include "softhsm/module.h"

#include <dlfcn.h>
#include <pthread.h>

#include <openssl/err.h>

#include "softhsm/secret.h"
#include "softhsm/session.h"

CK_FUNCTION_LIST *_Atomic softhsm;

/* Error checking turns a module that leads back to this one into a refusal, not a deadlock. */
static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
/* False if the application had initialised SoftHSM itself, and so will finalise it. */
static bool started_softhsm;

guard
guard_take(void)
{
	if (pthread_mutex_lock(&mutex) != 0)
		return (guard){false};
	/* The application shares OpenSSL's error queue, and must not find our failures in it. */
	ERR_set_mark();
	return (guard){true};
}

void
guard_clear(guard *lock)
{
	if (!lock->held)
		return;
	ERR_pop_to_mark();
	pthread_mutex_unlock(&mutex);
	lock->held = false;
}

static void
set_padded(CK_UTF8CHAR field[32], const char *text)
{
	memset(field, ' ', 32);
	memcpy(field, text, strnlen(text, 32));
}

static bool
is_softhsm(const CK_FUNCTION_LIST *functions)
{
	CK_UTF8CHAR name[32];
	CK_INFO info;

	set_padded(name, "SoftHSM");
	return functions->C_GetInfo(&info) == CKR_OK && info.libraryVersion.major == 2 &&
	       memcmp(info.manufacturerID, name, sizeof(name)) == 0;
}

/* The library stays mapped for good: it registers handlers with OpenSSL. */
static CK_FUNCTION_LIST *
load(void)
{
	const char *path = secure_getenv("KEYSLUICE_SOFTHSM_MODULE");
	CK_FUNCTION_LIST *functions = NULL;
	CK_C_GetFunctionList get_functions;
	void *library, *symbol;

	if (path == NULL || path[0] == '\0')
		path = KS_SOFTHSM_MODULE;
	library = dlopen(path, RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
	if (library == NULL)
		return NULL;
	symbol = dlsym(library, "C_GetFunctionList");
	dlclose(library);
	memcpy(&get_functions, &symbol, sizeof(get_functions));
	return symbol != NULL && get_functions(&functions) == CKR_OK ? functions : NULL;
}

static CK_RV
check_arguments(const CK_C_INITIALIZE_ARGS *args)
{
	int callbacks;

	if (args == NULL)
		return CKR_OK;
	callbacks = (args->CreateMutex != NULL) + (args->DestroyMutex != NULL) +
	            (args->LockMutex != NULL) + (args->UnlockMutex != NULL);
	if (args->pReserved != NULL || callbacks % 4 != 0)
		return CKR_ARGUMENTS_BAD;
	return callbacks > 0 && !(args->flags & CKF_OS_LOCKING_OK) ? CKR_CANT_LOCK : CKR_OK;
}

CK_RV
C_Initialize(void *init_args)
{
	KS_AUTO(guard) lock = guard_take();
	CK_C_INITIALIZE_ARGS threads = {.flags = CKF_OS_LOCKING_OK};
	CK_FUNCTION_LIST *functions;
	CK_RV rv;

	if (softhsm != NULL)
		return CKR_CRYPTOKI_ALREADY_INITIALIZED;
	CK_TRY(check_arguments(init_args));
	functions = lock.held ? load() : NULL;
	if (functions == NULL)
		return CKR_GENERAL_ERROR;
	rv = functions->C_Initialize(&threads);
	started_softhsm = rv == CKR_OK;
	if (rv != CKR_OK && rv != CKR_CRYPTOKI_ALREADY_INITIALIZED)
		return rv;
	/* In front of hardware, the companion would quietly bring keys into host memory. */
	if (!is_softhsm(functions)) {
		if (started_softhsm)
			functions->C_Finalize(NULL);
		return CKR_GENERAL_ERROR;
	}
	softhsm = functions;
	return CKR_OK;
}

CK_RV
C_Finalize(void *reserved)
{
	KS_AUTO(guard) lock = guard_take();
	CK_FUNCTION_LIST *functions = softhsm;

	if (functions == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	if (reserved != NULL)
		return CKR_ARGUMENTS_BAD;
	sessions_close(NULL);
	secret_pool_clear();
	softhsm = NULL;
	return started_softhsm ? functions->C_Finalize(NULL) : CKR_OK;
}

CK_RV
C_GetInfo(CK_INFO *info)
{
	char *rest;

	if (softhsm == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	if (info == NULL)
		return CKR_ARGUMENTS_BAD;
	*info = (CK_INFO){.cryptokiVersion = {2, 40}};
	info->libraryVersion.major = (CK_BYTE)strtoul(PACKAGE_VERSION, &rest, 10);
	info->libraryVersion.minor = (CK_BYTE)strtoul(rest + 1, NULL, 10);
	set_padded(info->manufacturerID, "keysluice");
	set_padded(info->libraryDescription, "SoftHSM companion, software only");
	return CKR_OK;
}
