/* Device lists, for each format that takes one. */
#include "ops/devices.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static ks_status
take_device(void *context, const char *device, unsigned line, ks_error *err)
{
	(void)context;
	(void)err;
	if (*device == '\0' || line == 0)
		abort();
	return KS_OK;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const ks_keyfile_format *const formats[] = {&ks_oms_format, &ks_pskc_format,
	                                                   &ks_dsrc_format};
	static const char *const columns[] = {NULL, "2", "serial"};
	KS_AUTO_PTR(ks_source) source = NULL;
	KS_AUTO(ks_warnings) warnings = {0};
	ks_error err;

	if (ks_source_from_bytes((ks_bytes){data, size}, "input", &source, &err) != KS_OK)
		return 0;
	for (size_t f = 0; f < KS_COUNT(formats); f++)
		for (size_t c = 0; c < KS_COUNT(columns); c++)
			(void)ks_devices_each(source, formats[f], columns[c], take_device, NULL,
			                      &warnings, &err);
	return 0;
}
