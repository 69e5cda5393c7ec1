/* `cms seal` and `cms open`. */
#include <inttypes.h>

#include "cli/print.h"

static void
print_sealed(const ks_request *request, const ks_value *result)
{
	const ks_value *to = ks_value_get(result, "to");

	cli_print_line("Sealed %" PRId64 " bytes into %s with %s, signed by %s.",
	               ks_value_int(ks_value_get(result, "bytes")),
	               ks_request_get(request, KS_OPT_OUTPUT, 0),
	               ks_value_get_text(result, "cipher"), ks_value_get_text(result, "signer"));
	for (size_t i = 0; i < ks_value_count(to); i++)
		cli_print_line("  for %s", ks_value_text(ks_value_at(to, i)));
}

static void
print_opened(const ks_request *request, const ks_value *result)
{
	cli_print_line("Wrote %" PRId64 " bytes to %s: signed by %s, sealed for %s with %s.",
	               ks_value_int(ks_value_get(result, "bytes")),
	               ks_request_get(request, KS_OPT_OUTPUT, 0),
	               ks_value_get_text(result, "signer"), ks_value_get_text(result, "identity"),
	               ks_value_get_text(result, "cipher"));
}

static const cli_option seal_options[] = {
    {KS_OPT_FILE, "FILE", CLI_REQUIRED | CLI_OPERAND, "the content, at most 256 MiB"},
    {KS_OPT_TO, "PEER", CLI_REQUIRED | CLI_REPEATS, "a recipient"},
    {KS_OPT_SIGN, "IDENTITY", CLI_REQUIRED, "the identity that signs"},
    {KS_OPT_CIPHER, "CIPHER", 0, "aes128-gcm or aes128-cbc-cmac; also with 192 or 256"},
    {KS_OPT_HASH, "HASH", 0, "sha256, sha384 or sha512, for the KDF and the signature"},
    {KS_OPT_SHARED_INFO, "FORM", 0, "the KDF's SharedInfo: rfc5753 (default) or none"},
    {KS_OPT_COMPRESS, NULL, 0, "compress the content (RFC 3274)"},
    {KS_OPT_CMAC_PARAMETERS, NULL, 0, "give CBC-CMAC a random IV, as in appendix A"},
    {KS_OPT_CONTENT_TYPE, "OID", 0, "the content's type, if it is not id-data"},
    CLI_OUTPUT_OPTIONS,
    {KS_OPT_NONE, NULL, 0, NULL},
};

static const cli_option open_options[] = {
    {KS_OPT_FILE, "FILE", CLI_REQUIRED | CLI_OPERAND, "the message: DER, BER, PEM or base64"},
    {KS_OPT_FROM, "PEER", 0, "the peer that must have signed (default: any peer)"},
    {KS_OPT_IDENTITY, "NAME", 0, "the transport identity (default: the one that fits)"},
    CLI_OUTPUT_OPTIONS,
    {KS_OPT_NONE, NULL, 0, NULL},
};

const cli_command cli_cms_commands[] = {
    {
        .name = "cms seal",
        .summary = "encrypt and sign a file as a BSI TR-03109 message",
        .details = "All keys must be of type p256, p384, bp256, bp384 or bp512. The default is\n"
                   "aes128-gcm with sha256 for 256-bit curves, and aes256-gcm with sha384 or\n"
                   "sha512 for larger ones. The message is written in DER.",
        .example = "cms seal tariff.xml --to gateway --sign operator -o tariff.der",
        .options = seal_options,
        .operation = ks_cms_seal,
        .print = print_sealed,
    },
    {
        .name = "cms open",
        .summary = "verify and decrypt a BSI TR-03109 message",
        .details = "The signature is checked before a private key is used, and nothing is\n"
                   "written unless the content's MAC is right.",
        .example = "cms open reading.der --from gateway -o reading.xml",
        .options = open_options,
        .operation = ks_cms_open,
        .print = print_opened,
    },
    {0},
};
