/* New meter keys, as Annex A wants them. */
#include <strings.h>

#include "format/oms/oms.h"

/* Labels print the address in groups: "7 DIN 00 0000 2222". */
bool
ks_oms_tidy_device(ks_bytes text, ks_buf *device)
{
	uint8_t address[sizeof(KS_OMS_DIN_ADDRESS)];
	size_t len = 0;

	for (size_t i = 0; i < text.len && len < sizeof(address); i++) {
		const uint8_t c = text.data[i];

		if (c == 0xC2 && i + 1 < text.len &&
		    text.data[i + 1] == 0xA0) /* a no-break space */
			i++;
		else if (c != ' ' && c != '-')
			address[len++] = c >= 'a' && c <= 'z' ? (uint8_t)(c - 'a' + 'A') : c;
	}
	if (!ks_schema_matches(KS_OMS_DIN_ADDRESS, (ks_bytes){address, len}))
		return false;
	ks_buf_add(device, address, len);
	return true;
}

/* From the medium that begins a DIN 43863-5 address to the usual device type of EN 13757. */
static const char *
device_type(char medium)
{
	static const struct {
		char medium;
		const char *type;
	} types[] = {
	    {'1', "02"}, /* electricity */
	    {'4', "08"}, /* heat cost allocator */
	    {'5', "0A"}, /* cooling */
	    {'6', "04"}, /* heat */
	    {'7', "03"}, /* gas */
	    {'8', "07"}, /* water */
	    {'9', "06"}, /* warm water */
	    {'E', "31"}, /* communication controller */
	};

	for (size_t i = 0; i < KS_COUNT(types); i++)
		if (types[i].medium == medium)
			return types[i].type;
	return "00"; /* other */
}

static void
set_addresses(ks_value *attributes, const char *din)
{
	ks_value *mbus = ks_value_ensure(attributes, "mbus_address", KS_VALUE_OBJECT);
	const uint8_t *at = (const uint8_t *)din;

	ks_value_set(mbus, "manufacturer", ks_value_new_bytes((ks_bytes){at + 1, 3}));
	ks_value_set(mbus, "identification_no", ks_value_new_bytes((ks_bytes){at + 6, 8}));
	ks_value_set(mbus, "version", ks_value_new_bytes((ks_bytes){at + 4, 2}));
	ks_value_set_text(mbus, "device_type", device_type(din[0]));
	ks_value_set_text(attributes, "din_address", din);
}

ks_status
ks_oms_generate(const ks_recipe *recipe, const char *device, unsigned line,
                const ks_record_sink *sink, ks_error *err)
{
	const char *profile = recipe->profile != NULL ? recipe->profile : "B";
	const bool is_a = strcasecmp(profile, "A") == 0;
	KS_AUTO(ks_record) record = {0};

	if (!is_a && strcasecmp(profile, "B") != 0)
		return ks_fail(err, KS_ERR_USAGE, "--profile is \"%s\"; it must be A or B",
		               profile);
	if (recipe->algorithm != NULL || recipe->digits != NULL || recipe->manufacturer != NULL)
		return ks_fail(
		    err, KS_ERR_USAGE,
		    "OMS keys take --profile, not --algorithm, --digits or --manufacturer");
	ks_record_init(&record, ks_oms_format.name, line, true);
	ks_buf_add_text(&record.device, device);
	ks_buf_printf(&record.id, "oms/%s/0/0", device);
	record.types[0] = KS_KEY_AES;
	record.length = 16;
	set_addresses(record.attributes, device);
	ks_value_set_int(record.attributes, "key_index", 0);
	ks_value_push(ks_value_ensure(record.attributes, "interfaces", KS_VALUE_ARRAY),
	              ks_value_new_text("RemoteWireless"));
	ks_value_set_text(record.attributes, "crypto_method",
	                  is_a ? "OMS-SecProfile_A" : "OMS-SecProfile_B");
	ks_value_set_text(record.attributes, "key_type", is_a ? "EncKey" : "MasterKey");
	ks_value_set_text(record.attributes, "key_application", "Data");
	ks_value_set_int(record.attributes, "key_version", 0);
	return sink->record(sink->context, &record, err);
}
