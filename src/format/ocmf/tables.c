#include "format/ocmf/tables.h"

#include <strings.h>

#include <openssl/obj_mac.h>

const ks_ocmf_code ks_ocmf_contexts[] = {{"F", 0}, {"T", 1}, {NULL, 0}};

/* Table 21 */
const ks_ocmf_code ks_ocmf_vendors[] = {
    {"Phoenix Contact", 1}, {"Inepro Metering", 2}, {"Carlo Gavazzi", 3}, {"NZR", 4}, {NULL, 0},
};

static const ks_ocmf_code models[][4] = {
    {{NULL, 0}},
    {{"EEM-350-D-MCB", 1}},
    {{"Pro 1 Mod", 1}, {"Pro 380 Mod", 2}},
    {{"EM340-DIN.AV2.3.X.S1.PF", 1}, {"EM111-DIN.AV8.1.X.S1.PF", 2}, {"EM210-72D.MV5.3.X.OS.X", 3}},
    {{"EcoCount S 85", 1}},
};

/* Table 22 */
const ks_ocmf_code ks_ocmf_states[] = {
    {"N", 0}, {"G", 1}, {"T", 2}, {"D", 3},  {"R", 4},  {"M", 5},  {"X", 6},
    {"I", 7}, {"O", 8}, {"S", 9}, {"E", 10}, {"F", 11}, {NULL, 0},
};

static const char *const state_meanings[] = {
    "meter not present",
    "in order",
    "timeout",
    "meter disconnected",
    "meter no longer found",
    "manipulation detected",
    "meter exchanged",
    "meter incompatible",
    "value out of range",
    "substitute value",
    "other error",
    "read error",
};

/* Table 23 */
const ks_ocmf_code ks_ocmf_levels[] = {
    {"NONE", 0x100},
    {"HEARSAY", 0x200 + 1},
    {"TRUSTED", 0x200 + 2},
    {"VERIFIED", 0x200 + 10},
    {"CERTIFIED", 0x200 + 20},
    {"SECURE", 0x200 + 21},
    {"MISMATCH", 0x300 + 200},
    {"INVALID", 0x300 + 201},
    {"OUTDATED", 0x300 + 202},
    {"UNKNOWN", 0x300 + 203},
    {NULL, 0},
};

/* Tables 24 to 28 */
const ks_ocmf_code ks_ocmf_flags[] = {
    {"RFID_NONE", 0},          {"RFID_PLAIN", 0x1000},     {"RFID_RELATED", 0x2000},
    {"RFID_PSK", 0x3000},      {"OCPP_NONE", 0},           {"OCPP_RS", 0x0100},
    {"OCPP_RS_TLS", 0x0200},   {"OCPP_CERTIFIED", 0x0300}, {"OCPP_AUTH", 0x0400},
    {"OCPP_AUTH_TLS", 0x0500}, {"OCPP_CACHE", 0x0600},     {"OCPP_WHITELIST", 0x0700},
    {"ISO15118_NONE", 0},      {"ISO15118_PNC", 0x0010},   {"PLMN_NONE", 0},
    {"PLMN_RING", 0x0001},     {"PLMN_SMS", 0x0002},       {NULL, 0},
};

/* Table 29 */
const ks_ocmf_code ks_ocmf_user_types[] = {
    {"NONE", 0},     {"DENIED", 1},        {"UNDEFINED", 2},  {"ISO14443", 10}, {"ISO15693", 11},
    {"EMAID", 20},   {"EVCCID", 21},       {"EVCOID", 30},    {"ISO7812", 40},  {"CARD_TXN_NR", 50},
    {"CENTRAL", 60}, {"CENTRAL_1", 61},    {"CENTRAL_2", 62}, {"LOCAL", 70},    {"LOCAL_1", 71},
    {"LOCAL_2", 72}, {"PHONE_NUMBER", 80}, {"KEY_CODE", 90},  {NULL, 0},
};

/* Tables 30 to 34 */
const ks_ocmf_code ks_ocmf_point_types[] = {{"EVSEID", 0}, {"CBIDC", 1}, {NULL, 0}};
const ks_ocmf_code ks_ocmf_clocks[] = {{"U", 0}, {"I", 1}, {"S", 2}, {"R", 3}, {NULL, 0}};
const ks_ocmf_code ks_ocmf_registers[] = {
    {"1-b:1.8.e", 1}, {"1-b:2.8.e", 2}, {"1-b:1.8.0", 3}, {"1-b:2.8.0", 4},
    {"1-0:1.8.0", 5}, {"1-0:2.8.0", 6}, {NULL, 0},
};
const ks_ocmf_code ks_ocmf_units[] = {{"kWh", 1}, {"Wh", 2}, {NULL, 0}};
const ks_ocmf_code ks_ocmf_currents[] = {{"AC", 1}, {"DC", 2}, {NULL, 0}};

const ks_ocmf_code ks_ocmf_reasons[] = {
    {"B", 'B'}, {"C", 'C'}, {"X", 'X'}, {"E", 'E'}, {"L", 'L'}, {"R", 'R'},
    {"A", 'A'}, {"P", 'P'}, {"S", 'S'}, {"T", 'T'}, {NULL, 0},
};

static const ks_ocmf_method methods[] = {
    {"ECDSA-secp192k1-SHA256", "ECDSA-secp192k1", 1, NID_secp192k1, 24},
    {"ECDSA-secp256k1-SHA256", "ECDSA-secp256k1", 2, NID_secp256k1, 32},
    {"ECDSA-secp192r1-SHA256", "ECDSA-secp192r1", 3, NID_X9_62_prime192v1, 24},
    {"ECDSA-secp256r1-SHA256", "ECDSA-secp256r1", 4, NID_X9_62_prime256v1, 32},
    {"ECDSA-brainpool256r1-SHA256", "ECDSA-brainpool256r1", 5, NID_brainpoolP256r1, 32},
    {"ECDSA-secp384r1-SHA256", "ECDSA-secp384r1", 6, NID_secp384r1, 48},
    {"ECDSA-brainpool384r1-SHA256", "ECDSA-brainpool384r1", 7, NID_brainpoolP384r1, 48},
};

/* The draft's synonyms, and the spelling of RFC 5639, which real meters use. */
static const ks_ocmf_code synonyms[] = {
    {"ECDSA-prime192v1", 3}, {"ECDSA-prime256v1", 4},      {"ECDSA-brainpoolP256r1", 5},
    {"ECDSA-prime384v1", 6}, {"ECDSA-brainpoolP384r1", 7}, {NULL, 0},
};

const ks_ocmf_code *
ks_ocmf_by_name(const ks_ocmf_code *table, const char *name)
{
	for (; name != NULL && table->name != NULL; table++)
		if (ks_ocmf_is(table->name, name))
			return table;
	return NULL;
}

const char *
ks_ocmf_name_of(const ks_ocmf_code *table, uint64_t code)
{
	while (table->name != NULL && table->code != code)
		table++;
	return table->name;
}

const ks_ocmf_code *
ks_ocmf_models(const char *vendor)
{
	const ks_ocmf_code *row = ks_ocmf_by_name(ks_ocmf_vendors, vendor);

	return models[row != NULL ? row->code : 0];
}

const char *
ks_ocmf_state_meaning(char state)
{
	const char name[] = {state, '\0'};
	const ks_ocmf_code *row = ks_ocmf_by_name(ks_ocmf_states, name);

	return row != NULL ? state_meanings[row->code] : "unknown";
}

const ks_ocmf_method *
ks_ocmf_method_by_code(uint64_t code)
{
	return code >= 1 && code <= KS_COUNT(methods) ? &methods[code - 1] : NULL;
}

const ks_ocmf_method *
ks_ocmf_method_by_curve(int curve)
{
	for (size_t i = 0; i < KS_COUNT(methods); i++)
		if (methods[i].curve == curve)
			return &methods[i];
	return NULL;
}

static bool
names_key_type(const char *name, const char *key_type)
{
	const size_t len = strlen(key_type);

	return strncasecmp(name, key_type, len) == 0 &&
	       (name[len] == '\0' || strcasecmp(name + len, "-SHA256") == 0);
}

const ks_ocmf_method *
ks_ocmf_method_by_name(const char *name)
{
	for (size_t i = 0; i < KS_COUNT(methods); i++)
		if (names_key_type(name, methods[i].key_type))
			return &methods[i];
	for (const ks_ocmf_code *row = synonyms; row->name != NULL; row++)
		if (names_key_type(name, row->name))
			return ks_ocmf_method_by_code(row->code);
	return NULL;
}
