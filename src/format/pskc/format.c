#include "format/pskc/pskc.h"

/* The first drafts had a SecretContainer. */
static bool
recognise(const ks_xml_name *root)
{
	return ks_streq(root->name, "KeyContainer") || ks_streq(root->name, "SecretContainer");
}

static const char *const headings[] = {"serial", "serien", "s/n", "token", "device", NULL};

const ks_keyfile_format ks_pskc_format = {
    .name = "pskc",
    .signature = KS_SIGNATURE_OPTIONAL,
    .dialect = KS_DSIG_STANDARD,

    .recognise = recognise,
    .reading_size = sizeof(ks_pskc_reading),
    .read_root = ks_pskc_read_root,
    .read_child = ks_pskc_read_child,
    .read_end = ks_pskc_read_end,

    .plan = ks_pskc_plan,
    .writing_size = sizeof(ks_pskc_writing),
    .write_begin = ks_pskc_write_begin,
    .write_entry = ks_pskc_write_entry,
    .write_end = ks_pskc_write_end,
    .write_clear = ks_pskc_write_clear,

    .device_noun = "serial number",
    .device_headings = headings,
    .tidy_device = ks_pskc_tidy_serial,
    .generate = ks_pskc_generate,

    .policy = ks_pskc_policy,
};
