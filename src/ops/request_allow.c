/* The words of --allow. */
#include "ops/request.h"

static const char *const allow_words[] = {"plaintext", "unverified", "no-mac", "legacy", NULL};

ks_status
ks_request_allowed(const ks_request *request, unsigned *allowed, ks_error *err)
{
	*allowed = 0;
	for (size_t i = 0; i < ks_request_count(request, KS_OPT_ALLOW); i++) {
		const char *at = ks_request_get(request, KS_OPT_ALLOW, i);

		while (*(at += strspn(at, ", ")) != '\0') {
			char word[32];
			size_t bit;

			snprintf(word, sizeof(word), "%.*s", (int)strcspn(at, ", "), at);
			KS_TRY(ks_choose(KS_OPT_ALLOW, word, allow_words, &bit, err));
			*allowed |= 1U << bit;
			at += strlen(word);
		}
	}
	return KS_OK;
}

void
ks_allow_words(unsigned flags, ks_buf *out)
{
	for (size_t bit = 0; allow_words[bit] != NULL; bit++)
		if ((flags >> bit & 1) != 0)
			ks_buf_printf(out, "%s%s", allow_words[bit], flags >> bit > 1 ? "," : "");
}

ks_status
ks_allow_check(unsigned allowed, ks_allow word, const char *what, ks_error *err)
{
	KS_AUTO(ks_buf) text = {0};

	if ((allowed & word) != 0)
		return KS_OK;
	ks_allow_words(word, &text);
	return ks_fail(err, KS_ERR_NOT_ALLOWED, "%s; to accept that, pass --allow %s", what,
	               ks_buf_text(&text));
}
