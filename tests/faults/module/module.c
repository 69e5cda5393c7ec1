/* The top layer: counts every call, and delays, fails or drops. */
#include <dlfcn.h>
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "fault.h"
#include "functions.h"

#define AS_NUMBER(name, ...) AT_##name,
#define AS_NAME(name, ...) #name,

typedef enum {
	EACH_FUNCTION(AS_NUMBER) FUNCTION_COUNT
} function;

static const char *const names[] = {EACH_FUNCTION(AS_NAME)};

static struct {
	uint64_t delay_us, fail_at, fail_rv, drop_at, kill_at, max_objects;
	/* FUNCTION_COUNT for all. */
	function fail_only;
	const char *gone_file, *report;
	bool pin_locked;
} settings = {.fail_rv = CKR_DEVICE_ERROR, .max_objects = UINT64_MAX, .fail_only = FUNCTION_COUNT};

static bool ready;
static CK_FUNCTION_LIST below;
static _Atomic uint64_t calls, faults, calls_of[FUNCTION_COUNT];
/* Calls share it. A drop takes it alone, since modules do not survive a close in mid-call. */
static pthread_rwlock_t traffic = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;

__attribute__((destructor)) static void
write_report(void)
{
	KS_AUTO(ks_buf) json = {0};
	const char *comma = "";
	FILE *file;

	if (!ready || settings.report == NULL)
		return;
	ks_buf_printf(&json,
	              "{\"calls\": %" PRIu64 ", \"logins\": %" PRIu64 ", \"faults\": %" PRIu64,
	              (uint64_t)calls, (uint64_t)calls_of[AT_C_Login], (uint64_t)faults);
	ledger_report(&json);
	ks_buf_add_text(&json, ", \"functions\": {");
	for (size_t i = 0; i < FUNCTION_COUNT; i++) {
		if (calls_of[i] == 0)
			continue;
		ks_buf_printf(&json, "%s\"%s\": %" PRIu64, comma, names[i], (uint64_t)calls_of[i]);
		comma = ", ";
	}
	file = fopen(settings.report, "we");
	if (file != NULL) {
		fprintf(file, "%s}}\n", ks_buf_text(&json));
		fclose(file);
	}
}

static void
drop_sessions(void)
{
	pthread_rwlock_wrlock(&traffic);
	ledger_drop_sessions();
	pthread_rwlock_unlock(&traffic);
}

static void
delay(void)
{
	struct timespec left = {(time_t)(settings.delay_us / 1000000),
	                        (long)(settings.delay_us % 1000000 * 1000)};

	while (settings.delay_us > 0 && nanosleep(&left, &left) != 0 && errno == EINTR)
		continue;
}

/* Gives the code with which the call fails, or CKR_OK. */
static CK_RV
admit(function called)
{
	const uint64_t number = ++calls, own_number = ++calls_of[called];
	const bool gone = settings.gone_file != NULL && access(settings.gone_file, F_OK) == 0;
	const bool fails = settings.fail_only == FUNCTION_COUNT
	                       ? number == settings.fail_at
	                       : called == settings.fail_only && own_number == settings.fail_at;

	delay();
	if (number == settings.kill_at)
		raise(SIGKILL);
	faults += gone || fails || number == settings.drop_at;
	if (gone || number == settings.drop_at)
		drop_sessions();
	if (gone)
		return CKR_DEVICE_REMOVED;
	if (fails)
		return settings.fail_rv;
	return called == AT_C_Login && settings.pin_locked ? CKR_PIN_LOCKED : CKR_OK;
}

#define AS_FUNCTION(name, count, ...) \
	static CK_RV fault_##name(PARAMETERS_##count(__VA_ARGS__)) \
	{ \
		const CK_RV injected = admit(AT_##name); \
		CK_RV rv; \
		if (injected != CKR_OK && AT_##name != AT_C_Finalize) \
			return injected; \
		pthread_rwlock_rdlock(&traffic); \
		rv = below.name(ARGUMENTS_##count); \
		pthread_rwlock_unlock(&traffic); \
		if (AT_##name == AT_C_Finalize) \
			write_report(); \
		return injected != CKR_OK ? injected : rv; \
	}
#define AS_MEMBER(name, ...) .name = fault_##name,

EACH_FUNCTION(AS_FUNCTION)

static CK_FUNCTION_LIST functions = {
    .version = {2, 40}, .C_GetFunctionList = C_GetFunctionList, EACH_FUNCTION(AS_MEMBER)};

/* An empty variable counts as unset. */
static const char *
variable(const char *name)
{
	const char *text = getenv(name);

	return text != NULL && text[0] != '\0' ? text : NULL;
}

static bool
read_number(const char *name, uint64_t *number)
{
	const char *text = variable(name);
	char *end = NULL;

	if (text != NULL)
		*number = strtoull(text, &end, 0);
	return text == NULL || *end == '\0';
}

static bool
read_settings(void)
{
	const char *only = variable("FAULT_FAIL_ONLY"), *pin = variable("FAULT_PIN");

	for (function i = 0; i < FUNCTION_COUNT; i++)
		if (ks_streq(only, names[i]))
			settings.fail_only = i;
	settings.gone_file = variable("FAULT_GONE_FILE");
	settings.report = variable("FAULT_REPORT");
	settings.pin_locked = ks_streq(pin, "locked");
	return (only == NULL || settings.fail_only != FUNCTION_COUNT) &&
	       (pin == NULL || settings.pin_locked) &&
	       read_number("FAULT_DELAY_US", &settings.delay_us) &&
	       read_number("FAULT_FAIL_AT", &settings.fail_at) &&
	       read_number("FAULT_FAIL_RV", &settings.fail_rv) &&
	       read_number("FAULT_DROP_AT", &settings.drop_at) &&
	       read_number("FAULT_KILL_AT", &settings.kill_at) &&
	       read_number("FAULT_MAX_OBJECTS", &settings.max_objects);
}

static void
set_up(void)
{
	const char *path = variable("FAULT_MODULE");
	void *library = path != NULL ? dlopen(path, RTLD_NOW | RTLD_LOCAL) : NULL;
	void *symbol = library != NULL ? dlsym(library, "C_GetFunctionList") : NULL;
	CK_C_GetFunctionList get_functions;
	CK_FUNCTION_LIST *target;

	memcpy(&get_functions, &symbol, sizeof(get_functions));
	if (symbol == NULL || get_functions == C_GetFunctionList ||
	    get_functions(&target) != CKR_OK) {
		fprintf(stderr, "fault module: FAULT_MODULE names no other PKCS#11 module\n");
		return;
	}
	below = *target;
	ledger_install(&below, &settings.max_objects);
	ready = quirks_install(&below, variable("FAULT_QUIRKS"), &settings.max_objects) &&
	        read_settings();
	if (!ready)
		fprintf(stderr, "fault module: a FAULT_ variable has a value that is not known\n");
}

__attribute__((visibility("default"))) CK_RV
C_GetFunctionList(CK_FUNCTION_LIST **function_list)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, set_up);
	*function_list = &functions;
	return ready ? CKR_OK : CKR_GENERAL_ERROR;
}
