/* AutoPASS AP-3.6, DSRC Keyfile: what its files share. */
#ifndef KS_FORMAT_DSRC_H
#define KS_FORMAT_DSRC_H

#include "format/keyfile.h"
#include "xml/schema.h"

#define KS_DSRC_VERSION "1.1"
#define KS_DSRC_CIPHER "rsa-oaep"

enum {
	KS_DSRC_KEY_SIZE = 16,
	KS_DSRC_RSA_SIZE = 256,
	KS_DSRC_MARK_SIZE = 6
};

/* 2.2.1 and 2.2.3. */
enum {
	KS_DSRC_AUTHENTICATION = 0,
	KS_DSRC_ACCESS = 1,
	KS_DSRC_FIRST_AUTHENTICATION_KEY = 111,
	KS_DSRC_LAST_AUTHENTICATION_KEY = 118,
	KS_DSRC_ACCESS_KEY = 120
};

/* The element <key>. */
extern const ks_xml_rule ks_dsrc_key[];

/* False unless `algorithm` is a spelling of 2TDES or AES-128. */
bool ks_dsrc_type_by_name(const char *algorithm, ks_key_type *type);

typedef struct {
	bool has_key;
} ks_dsrc_reading;

ks_status ks_dsrc_read_root(ks_reading *reading, const ks_xml_node *root, ks_error *err);
ks_status ks_dsrc_read_child(ks_reading *reading, const ks_xml_node *child, ks_error *err);
ks_status ks_dsrc_read_end(ks_reading *reading, ks_error *err);

ks_status ks_dsrc_plan(ks_export_plan *plan, ks_warnings *warnings, ks_error *err);
ks_status ks_dsrc_admit(const ks_entry *entry, ks_error *err);
ks_status ks_dsrc_write_begin(ks_writing *writing, ks_error *err);
ks_status ks_dsrc_write_entry(ks_writing *writing, const ks_entry *entry, ks_error *err);

#endif
