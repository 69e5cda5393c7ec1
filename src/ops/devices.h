/* Device lists: one device a line, or a spreadsheet's CSV in any of the ways that it is saved. */
#ifndef KS_OPS_DEVICES_H
#define KS_OPS_DEVICES_H

#include "format/keyfile.h"

typedef ks_status ks_device_visitor(void *context, const char *device, unsigned line,
                                    ks_error *err);

/*
 * `column` is a heading or a number from 1, or NULL to find it. A line is never passed over in
 * silence unless it is empty, a comment or the headings. Errors name the line.
 */
ks_status ks_devices_each(ks_source *source, const ks_keyfile_format *format, const char *column,
                          ks_device_visitor *visit, void *context, ks_warnings *warnings,
                          ks_error *err);

#endif
