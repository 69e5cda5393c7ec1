#include "format/oms/oms.h"

static bool
recognise(const ks_xml_name *root)
{
	return ks_streq(root->name, "OMSKeyExchange");
}

static const char *const headings[] = {"din", "address", "adresse", "device", "meter", NULL};

const ks_keyfile_format ks_oms_format = {
    .name = "oms",
    .signature = KS_SIGNATURE_REQUIRED,
    .dialect = KS_DSIG_OR_OMS_ANNEX,

    .recognise = recognise,
    .reading_size = sizeof(ks_oms_reading),
    .read_root = ks_oms_read_root,
    .read_child = ks_oms_read_child,
    .read_end = ks_oms_read_end,
    .read_clear = ks_oms_read_clear,

    .groups_devices = true,
    .plan = ks_oms_plan,
    .admit = ks_oms_admit,
    .writing_size = sizeof(ks_oms_writing),
    .write_begin = ks_oms_write_begin,
    .write_entry = ks_oms_write_entry,
    .write_end = ks_oms_write_end,
    .write_clear = ks_oms_write_clear,

    .device_noun = "DIN address",
    .device_headings = headings,
    .device_has_pattern = true,
    .tidy_device = ks_oms_tidy_device,
    .generate = ks_oms_generate,
};
