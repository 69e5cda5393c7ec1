#include "xml/dsig.h"
#include "xml/keyinfo.h"

static const ks_c14n_mode inclusive = {.kind = KS_C14N_INCLUSIVE};

static ks_hash
hash_of(const ks_dsig_signer *signer)
{
	return ks_pki_default_hash(X509_get0_pubkey(signer->cert));
}

ks_status
ks_dsig_begin(const ks_dsig_signer *signer, ks_c14n **content, ks_error *err)
{
	return ks_c14n_new(&inclusive, hash_of(signer), content, err);
}

static void
write_algorithm(ks_xml_writer *writer, const char *name, const char *uri)
{
	ks_xml_open(writer, name);
	ks_xml_set(writer, "Algorithm", uri);
	ks_xml_close(writer);
}

static void
write_signed_info(ks_xml_writer *writer, const ks_dsig_signer *signer, const ks_digest *content)
{
	ks_xml_open(writer, "ds:SignedInfo");
	write_algorithm(writer, "ds:CanonicalizationMethod", KS_URI_C14N);
	write_algorithm(writer, "ds:SignatureMethod",
	                ks_dsig_method_uri(signer->key->type == KS_KEY_EC, hash_of(signer)));
	ks_xml_open(writer, "ds:Reference");
	ks_xml_set(writer, "URI", "");
	ks_xml_open(writer, "ds:Transforms");
	write_algorithm(writer, "ds:Transform", KS_URI_ENVELOPED);
	write_algorithm(writer, "ds:Transform", KS_URI_C14N);
	ks_xml_close(writer);
	write_algorithm(writer, "ds:DigestMethod", ks_dsig_digest_uri(hash_of(signer)));
	ks_xml_leaf_base64(writer, "ds:DigestValue", ks_digest_bytes(content));
	ks_xml_close(writer);
	ks_xml_close(writer);
}

static ks_status
canonicalise_signed_info(void *out, const ks_xml_node *signature, ks_error *err)
{
	return ks_c14n_tree(&inclusive, ks_xml_first(signature), out, err);
}

/* The canonical form depends on the root's namespaces, so SignedInfo is read under the root. */
static ks_status
digest_signed_info(const ks_xml_writer *writer, ks_hash hash, ks_digest *digest, ks_error *err)
{
	KS_AUTO(ks_buf) document = {0};
	KS_AUTO(ks_buf) canonical = {0};
	KS_AUTO_PTR(ks_xml_reader) reader = NULL;
	const ks_xml_handler handler = {.child = canonicalise_signed_info, .context = &canonical};

	ks_xml_copy_tail(writer, &document);
	ks_buf_add_text(&document, "</ds:Signature>");
	KS_TRY(ks_buf_check(&document, err));
	KS_TRY(ks_xml_reader_new(&handler, &reader, err));
	KS_TRY(ks_xml_reader_feed(reader, ks_buf_bytes(&document), err));
	if (canonical.len == 0)
		return ks_fail(err, KS_ERR_INPUT, "the signature could not be read back");
	return ks_hash_bytes(hash, ks_buf_bytes(&canonical), digest, err);
}

ks_status
ks_dsig_write(ks_xml_writer *writer, const ks_dsig_signer *signer, ks_c14n *content, ks_error *err)
{
	KS_AUTO(ks_buf) value = {0};
	ks_digest digest;

	KS_TRY(ks_xml_end_content(writer, err));
	KS_TRY(ks_c14n_digest(content, &digest, err));
	ks_xml_open(writer, "ds:Signature");
	ks_xml_set(writer, "xmlns:ds", KS_NS_DSIG);
	write_signed_info(writer, signer, &digest);
	KS_TRY(digest_signed_info(writer, hash_of(signer), &digest, err));
	KS_TRY(ks_token_sign(signer->session, signer->key, hash_of(signer), &digest, &value, err));
	ks_xml_leaf_base64(writer, "ds:SignatureValue", ks_buf_bytes(&value));
	ks_xml_open(writer, "ds:KeyInfo");
	if (signer->with_key_value)
		KS_TRY(ks_keyinfo_write_key(writer, X509_get0_pubkey(signer->cert), err));
	KS_TRY(ks_keyinfo_write_cert(writer, signer->cert, err));
	ks_xml_close(writer);
	ks_xml_close(writer);
	return KS_OK;
}
