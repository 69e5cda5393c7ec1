/* Finding OCMF records in a file, whatever carries them. */
#ifndef KS_OCMF_OCMF_H
#define KS_OCMF_OCMF_H

#include "base/source.h"
#include "base/value.h"

/* `head` is the start of a file. */
bool ks_ocmf_recognise(ks_bytes head);
/* Describes a file in `report`, an object. Checks no signature. */
ks_status ks_ocmf_inspect(ks_source *source, ks_value *report, ks_warnings *deviations,
                          ks_error *err);

/* A record as a file carries it. Its bytes are valid during the call that it is handed to. */
typedef struct {
	ks_bytes text; /* "OCMF|...", also where it was encoded or in the binary form */
	ks_bytes key;  /* the public key beside it, in any spelling, or no bytes */
	uint64_t line; /* where it or its message starts; 0 in a binary file */
	bool was_binary;
	bool in_ocpp;
} ks_ocmf_item;

typedef ks_status ks_ocmf_visitor(void *context, const ks_ocmf_item *item, ks_error *err);

/* Zero it, and set the first three members. */
typedef struct {
	ks_ocmf_visitor *visit;
	void *context;
	ks_warnings *warnings;
	const char *container; /* "text", "xml", "ocpp" or "binary" */
	uint64_t count;        /* records so far */
	uint64_t skipped;      /* signed values in other formats */
} ks_ocmf_reader;

/* Visits every record in order; a file with none is an error. The caller adds the file's name. */
ks_status ks_ocmf_read(ks_source *source, ks_ocmf_reader *reader, ks_error *err);
/* The same for a file of bare JSON payloads. */
ks_status ks_ocmf_read_payloads(ks_source *source, ks_ocmf_reader *reader, ks_error *err);

#endif
