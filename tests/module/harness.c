/* Tokens, their folders, and memory that lasts. */
#include "harness.h"

#include <dlfcn.h>
#include <ftw.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/codec.h"

CK_FUNCTION_LIST *p11;
CK_SLOT_ID slot;
CK_SESSION_HANDLE session;

static char root[PATH_MAX];
/* Scratch memory stays on this list, so that it is no leak. */
static struct allocation {
	struct allocation *next;
	uint8_t data[];
} * allocations;
static CK_FUNCTION_LIST *nss;

void
expect_rv(CK_RV got, CK_RV expected, const char *call, const char *file, unsigned line)
{
	char text[200];

	snprintf(text, sizeof(text), "0x%lx, not 0x%lx, from %s", got, expected, call);
	CU_assertImplementation(got == expected, line, text, file, "", CU_FALSE);
}

void
expect_same(ks_bytes got, ks_bytes expected, const char *file, unsigned line)
{
	KS_AUTO(ks_buf) text = {0};

	if (!ks_bytes_equal(got, expected)) {
		ks_buf_printf(&text, "%zu bytes, not %zu: ", got.len, expected.len);
		ks_hex_encode(&text, (ks_bytes){got.data, got.len < 40 ? got.len : 40},
		              KS_HEX_LOWER);
	}
	CU_assertImplementation(text.len == 0, line, ks_buf_text(&text), file, "", CU_FALSE);
}

uint8_t *
scratch(size_t len)
{
	struct allocation *added = calloc(1, sizeof(*added) + len + 1);

	if (added == NULL)
		abort();
	added->next = allocations;
	allocations = added;
	return added->data;
}

ks_bytes
hex(const char *text)
{
	KS_AUTO(ks_buf) bytes = {0};

	if (!ks_hex_decode(&bytes, ks_text_bytes(text)))
		abort();
	return (ks_bytes){memcpy(scratch(bytes.len), ks_buf_text(&bytes), bytes.len), bytes.len};
}

ks_bytes
pattern(size_t len)
{
	uint8_t *data = scratch(len);
	uint64_t state = len;

	for (size_t i = 0; i < len; i++)
		data[i] = (uint8_t)unit_random(&state, 256);
	return (ks_bytes){data, len};
}

static int
remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
	(void)status, (void)type, (void)place;
	return remove(path);
}

static void
remove_root(void)
{
	nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

const char *
temporary_path(const char *name)
{
	static unsigned serial;
	const char *parent = getenv("TMPDIR");
	char *path = (char *)scratch(2 * PATH_MAX);

	if (root[0] == '\0') {
		snprintf(root, sizeof(root), "%s/keysluice-XXXXXX",
		         parent != NULL ? parent : "/tmp");
		if (mkdtemp(root) == NULL || atexit(remove_root) != 0)
			abort();
	}
	snprintf(path, 2 * PATH_MAX, "%s/%s-%u", root, name, ++serial);
	return path;
}

CK_FUNCTION_LIST *
load_module(const char *path)
{
	void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
	void *symbol = library != NULL ? dlsym(library, "C_GetFunctionList") : NULL;
	CK_FUNCTION_LIST *functions = NULL;
	CK_C_GetFunctionList get_functions;

	memcpy(&get_functions, &symbol, sizeof(get_functions));
	if (symbol == NULL || get_functions(&functions) != CKR_OK) {
		fprintf(stderr, "cannot load %s\n", path);
		exit(EXIT_FAILURE);
	}
	return functions;
}

void
open_session(void)
{
	OK(p11->C_OpenSession(slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL, &session));
}

void
open_softhsm(const char *path)
{
	const char *folder = temporary_path("softhsm"), *settings = temporary_path("settings");
	CK_C_INITIALIZE_ARGS args = {.flags = CKF_OS_LOCKING_OK};
	FILE *file = fopen(settings, "w");
	CK_UTF8CHAR label[32];
	CK_ULONG count = 1;

	if (file == NULL || mkdir(folder, 0700) != 0)
		abort();
	fprintf(file, "directories.tokendir = %s\nlog.level = ERROR\n", folder);
	fclose(file);
	setenv("SOFTHSM2_CONF", settings, 1);
	memset(label, 't', sizeof(label));
	p11 = load_module(path);
	OK(p11->C_Initialize(&args));
	OK(p11->C_GetSlotList(CK_TRUE, &slot, &count));
	OK(p11->C_InitToken(slot, (CK_BYTE *)PIN, strlen(PIN), label));
	open_session();
	OK(p11->C_Login(session, CKU_SO, (CK_BYTE *)PIN, strlen(PIN)));
	OK(p11->C_InitPIN(session, (CK_BYTE *)PIN, strlen(PIN)));
	OK(p11->C_Logout(session));
	OK(p11->C_Login(session, CKU_USER, (CK_BYTE *)PIN, strlen(PIN)));
}

static char *
make_nss_database(void)
{
	const char *folder = temporary_path("nss");
	const char *argv[] = {"certutil", "-N", "--empty-password", "-d", folder, NULL};
	char *parameters = (char *)scratch(2 * PATH_MAX);
	int status = -1;
	pid_t child;

	if (mkdir(folder, 0700) == 0 &&
	    posix_spawnp(&child, argv[0], NULL, NULL, (char **)argv, environ) == 0)
		waitpid(child, &status, 0);
	CU_ASSERT_EQUAL(status, 0);
	snprintf(parameters, 2 * PATH_MAX, "configdir='sql:%s'", folder);
	return parameters;
}

void
open_nss(void)
{
	/* NSS reads its parameters where the standard has pReserved, and has one more pointer. */
	static struct {
		CK_C_INITIALIZE_ARGS standard;
		void *reserved;
	} args = {.standard.flags = CKF_OS_LOCKING_OK};

	if (args.standard.pReserved == NULL)
		args.standard.pReserved = make_nss_database();
	p11 = nss = load_module(NSS_PATH);
	OK(p11->C_Initialize(&args));
	slot = 2;
	open_session();
}

bool
on_nss(void)
{
	return p11 == nss;
}

void
close_token(void)
{
	OK(p11->C_Finalize(NULL));
}

void
on_both_tokens(void (*test)(key_home))
{
	open_softhsm(COMPANION_PATH);
	for (key_home home = 0; home < HOMES; home++)
		test(home);
	close_token();
	open_nss();
	test(IN_SESSION);
	close_token();
}
