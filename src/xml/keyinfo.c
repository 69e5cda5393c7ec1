#include "xml/keyinfo.h"

enum {
	MAX_CERTS = 16
};

/* In the order of ks_rsa_numbers. */
static const char *const number_names[KS_RSA_NUMBERS] = {"Modulus", "Exponent", "D",  "P",
                                                         "Q",       "DP",       "DQ", "InverseQ"};

typedef struct {
	ks_buf of[KS_RSA_NUMBERS];
	size_t wanted;
} rsa_numbers;

static void
rsa_numbers_clear(rsa_numbers *n)
{
	for (size_t i = 0; i < KS_RSA_NUMBERS; i++)
		ks_buf_clear(&n->of[i]);
}

static ks_status
read_number(void *context, const ks_xml_node *node, ks_error *err)
{
	rsa_numbers *n = context;

	for (size_t i = 0; i < KS_RSA_NUMBERS; i++) {
		if (!ks_xml_is(node, NULL, number_names[i]))
			continue;
		if (i >= n->wanted)
			return ks_xml_fail(
			    err, KS_ERR_INPUT, node,
			    "this is a private key; a public one has only Modulus and Exponent");
		ks_buf_clear(&n->of[i]);
		n->of[i].secret = i >= 2;
		return ks_xml_base64(node, &n->of[i], err);
	}
	return KS_OK;
}

ks_status
ks_keyinfo_read_file(ks_bytes file, bool want_private, EVP_PKEY **key, ks_error *err)
{
	KS_AUTO(rsa_numbers) n = {.wanted = want_private ? KS_RSA_NUMBERS : 2};
	ks_xml_handler handler = {.child = read_number, .context = &n};
	KS_AUTO_PTR(ks_source) source = NULL;

	KS_TRY(ks_source_from_bytes(file, "RSAKeyValue", &source, err));
	KS_TRY(ks_xml_read(source, &handler, err));
	for (size_t i = 0; i < n.wanted; i++)
		if (n.of[i].len == 0)
			return ks_fail(err, KS_ERR_INPUT, "this XML is no RSAKeyValue with a <%s>",
			               number_names[i]);
	*key = ks_pki_key_from_rsa(n.of, n.wanted);
	return *key != NULL ? KS_OK
	                    : ks_fail(err, KS_ERR_INPUT, "the RSAKeyValue is not a valid key");
}

static EVP_PKEY *
read_key_value(const ks_xml_node *info)
{
	const ks_xml_node *rsa =
	    ks_xml_child(ks_xml_child(info, NULL, "KeyValue"), NULL, "RSAKeyValue");
	KS_AUTO(rsa_numbers) n = {.wanted = 2};
	ks_error ignored;

	KS_XML_EACH (number, rsa)
		if (read_number(&n, number, &ignored) != KS_OK)
			return NULL;
	return rsa != NULL ? ks_pki_key_from_rsa(n.of, 2) : NULL;
}

static ks_status
add_cert(const ks_xml_node *node, ks_certs **certs, ks_error *err)
{
	KS_AUTO(ks_buf) der = {0};
	KS_AUTO_PTR(X509) cert = NULL;

	if (sk_X509_num(*certs) == MAX_CERTS)
		return ks_xml_fail(err, KS_ERR_LIMIT, node,
		                   "more than the limit of %d certificates", MAX_CERTS);
	if (ks_xml_base64(node, &der, err) == KS_OK)
		cert = ks_pki_read_cert(ks_buf_bytes(&der));
	if (cert == NULL || X509_get0_pubkey(cert) == NULL)
		return KS_OK;
	if (*certs == NULL)
		*certs = sk_X509_new_null();
	if (*certs == NULL || X509_add_cert(*certs, cert, X509_ADD_FLAG_UP_REF) != 1)
		return ks_fail_memory(err);
	return KS_OK;
}

static X509 *
find_leaf(const ks_certs *certs)
{
	for (int i = 0; i < sk_X509_num(certs); i++) {
		X509 *cert = sk_X509_value(certs, i);
		bool issued_one = false;

		for (int j = 0; j < sk_X509_num(certs); j++)
			issued_one |=
			    j != i && X509_NAME_cmp(X509_get_issuer_name(sk_X509_value(certs, j)),
			                            X509_get_subject_name(cert)) == 0;
		if (!issued_one)
			return cert;
	}
	return sk_X509_value(certs, 0);
}

ks_status
ks_keyinfo_read(const ks_xml_node *info, EVP_PKEY **key, ks_certs **certs, ks_error *err)
{
	KS_XML_EACH (data, info) {
		KS_XML_EACH (item, data)
			if (ks_xml_is(data, NULL, "X509Data") &&
			    ks_xml_is(item, NULL, "X509Certificate"))
				KS_TRY(add_cert(item, certs, err));
	}
	*key = read_key_value(info);
	if (*key == NULL && *certs != NULL)
		*key = X509_get_pubkey(find_leaf(*certs));
	return KS_OK;
}

ks_status
ks_keyinfo_write_cert(ks_xml_writer *writer, const X509 *cert, ks_error *err)
{
	KS_AUTO(ks_buf) der = {0};

	KS_TRY(ks_pki_write_cert(cert, &der, err));
	ks_xml_open(writer, "ds:X509Data");
	ks_xml_leaf_base64(writer, "ds:X509Certificate", ks_buf_bytes(&der));
	ks_xml_close(writer);
	return KS_OK;
}

ks_status
ks_keyinfo_write_key(ks_xml_writer *writer, const EVP_PKEY *key, ks_error *err)
{
	KS_AUTO(rsa_numbers) n = {0};

	if (!ks_pki_is_rsa(key))
		return KS_OK;
	for (size_t i = 0; i < 2; i++)
		KS_TRY(ks_pki_write_number(key, ks_rsa_numbers[i], 0, &n.of[i], err));
	ks_xml_open(writer, "ds:KeyValue");
	ks_xml_open(writer, "ds:RSAKeyValue");
	ks_xml_leaf_base64(writer, "ds:Modulus", ks_buf_bytes(&n.of[0]));
	ks_xml_leaf_base64(writer, "ds:Exponent", ks_buf_bytes(&n.of[1]));
	ks_xml_close(writer);
	ks_xml_close(writer);
	return KS_OK;
}
