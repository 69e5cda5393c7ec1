/* Private software tokens: a folder for SoftHSM, behind the companion module. */
#include <dlfcn.h>
#include <errno.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/output.h"
#include "base/source.h"
#include "token/cryptoki.h"

#define COMPANION "keysluice-softhsm.so"

char *
ks_companion_path(void)
{
	/* Installed; in a build tree, for the library and for a program that has it built in. */
	static const char *const places[] = {"keysluice/", "", ".libs/"};
	KS_AUTO_PTR(char) self = NULL;
	const char *folder;
	Dl_info info;

	if (dladdr(places, &info) != 0 && info.dli_fname != NULL)
		self = realpath(info.dli_fname, NULL);
	folder = self != NULL ? dirname(self) : NULL;
	for (size_t i = 0; folder != NULL && i < KS_COUNT(places); i++) {
		KS_AUTO(ks_buf) path = {0};

		ks_buf_printf(&path, "%s/%s" COMPANION, folder, places[i]);
		if (access(ks_buf_text(&path), R_OK) == 0)
			return ks_buf_take_text(&path);
	}
	return strdup(KS_PKGLIBDIR "/" COMPANION);
}

/* The file names its folder in full, so it is written anew when the vault has moved. */
ks_status
ks_token_prepare_softhsm(const char *folder, ks_buf *conf, ks_error *err)
{
	KS_AUTO_PTR(char) absolute = realpath(folder, NULL);
	KS_AUTO(ks_buf) tokens = {0};
	KS_AUTO(ks_buf) wanted = {0};
	KS_AUTO(ks_buf) present = {0};

	if (absolute == NULL)
		return ks_fail_errno(err, KS_ERR_IO, "cannot use %s", folder);
	if (strpbrk(absolute, "#=\n\r") != NULL || strlen(absolute) > 900)
		return ks_fail(
		    err, KS_ERR_VAULT,
		    "SoftHSM cannot use a folder whose path is this long or holds # or =: %s",
		    absolute);
	ks_buf_printf(conf, "%s/softhsm2.conf", absolute);
	ks_buf_printf(&tokens, "%s/tokens", absolute);
	ks_buf_printf(&wanted,
	              "directories.tokendir = %s\nobjectstore.backend = file\n"
	              "log.level = ERROR\n",
	              ks_buf_text(&tokens));
	if (conf->failed || tokens.failed || wanted.failed)
		return ks_fail_memory(err);
	if (ks_file_read(ks_buf_text(conf), 64 * KS_KIB, &present, err) == KS_OK &&
	    ks_bytes_equal(ks_buf_bytes(&present), ks_buf_bytes(&wanted)))
		return KS_OK;
	if (mkdir(ks_buf_text(&tokens), 0700) != 0 && errno != EEXIST)
		return ks_fail_errno(err, KS_ERR_IO, "cannot create %s", ks_buf_text(&tokens));
	return ks_file_write(ks_buf_text(conf), ks_buf_bytes(&wanted), true, err);
}

/* The token holds public keys only, and its folder is the user's alone. */
static ks_status
scratch_pin(void *context, bool is_new, ks_buf *pin, ks_error *err)
{
	(void)context;
	(void)is_new;
	ks_buf_add_text(pin, "scratch");
	return ks_buf_check(pin, err);
}

static ks_status
open_in(const char *folder, ks_token **token, ks_error *err)
{
	KS_AUTO(ks_buf) conf = {0};
	const char *module = secure_getenv("KEYSLUICE_MODULE");
	ks_token_config config = {.uri = "pkcs11:token=scratch",
	                          .module = module != NULL && *module != '\0' ? module : NULL,
	                          .create = true,
	                          .pin_source = scratch_pin};

	KS_TRY(ks_token_prepare_softhsm(folder, &conf, err));
	config.softhsm_conf = ks_buf_text(&conf);
	return ks_token_open(&config, token, err);
}

ks_status
ks_token_open_scratch(ks_token **token, ks_error *err)
{
	KS_AUTO_PTR(char) folder = NULL;
	ks_status status;

	KS_TRY(ks_folder_scratch(&folder, err));
	status = open_in(folder, token, err);
	if (status == KS_OK)
		(*token)->scratch = KS_TAKE(folder);
	else
		ks_folder_remove(folder);
	return status;
}
