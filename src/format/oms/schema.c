/* OMS TR-03 1.0.2, figure 1, as tables. */
#include "format/oms/oms.h"

#define WORDS(...) .words = ((const char *const[]){__VA_ARGS__, NULL})
#define SHORT_STRING .limit = 127
#define END \
	{ \
		0 \
	}

static const ks_xml_rule mbus_address[] = {
    {"Manufacturer", "manufacturer", KS_RULE_PATTERN, 1, 1, WORDS("AAA", "three capital letters")},
    {"IdentificationNo", "identification_no", KS_RULE_PATTERN, 1, 1,
     WORDS("99999999", "eight digits")},
    {"Version", "version", KS_RULE_PATTERN, 1, 1, WORDS("FF", "two upper-case hex digits")},
    {"DeviceType", "device_type", KS_RULE_PATTERN, 1, 1, WORDS("FF", "two upper-case hex digits")},
    END,
};

static const ks_xml_rule device_id[] = {
    {"MbusAddress", "mbus_address", KS_RULE_GROUP, 0, 1, .children = mbus_address},
    {"DinAddress", "din_address", KS_RULE_PATTERN, 1, 1,
     WORDS(KS_OMS_DIN_ADDRESS, "14 characters such as 7DIN0000002222")},
    END,
};

static const ks_xml_rule key_mode[] = {
    {"CryptoMethod", "crypto_method", KS_RULE_WORD, 0, 1, .or_next = true,
     WORDS("OMS-SecProfile_A", "OMS-SecProfile_B", "OMS-SecProfile_C", "EN13757-4_ENC-subfield1")},
    {"CustomCryptoMethod", "custom_crypto_method", KS_RULE_TOKEN, 0, 1, SHORT_STRING},
    END,
};

static const ks_xml_rule key_usage[] = {
    {"KeyApplication", "key_application", KS_RULE_WORD, 0, 1, .or_next = true,
     WORDS("All", "Data", "TariffSetting", "KeyTransfer", "FirmwareUpdate", "Prepayment")},
    {"CustomKeyApplication", "custom_key_application", KS_RULE_TOKEN, 0, 1, SHORT_STRING},
    END,
};

static const ks_xml_rule key_definition[] = {
    {"KeyType", "key_type", KS_RULE_WORD, 1, 1,
     WORDS("MasterKey", "Certificate", "EncKey", "MacKey", "KeyEncKey", "Other")},
    {"KeyID", "key_id", KS_RULE_UNSIGNED, 0, 1, .limit = UINT16_MAX},
    {"KeyUsage", NULL, KS_RULE_GROUP, 0, 1, .children = key_usage},
    END,
};

const ks_xml_rule ks_oms_key[] = {
    {"@KeyVersion", "key_version", KS_RULE_UNSIGNED, 0, 1, .limit = UINT16_MAX},
    {"KeyData", NULL, KS_RULE_OWN, 1, .max = 1},
    END,
};

const ks_xml_rule ks_oms_device_key[] = {
    {"@KeyIndex", "key_index", KS_RULE_UNSIGNED, 1, 1, .limit = UINT16_MAX},
    {"KeyInterface", "interfaces", KS_RULE_WORD, 0, 16,
     WORDS("RemoteWireless", "RemoteWired", "Local", "All", "Other")},
    {"KeyMode", NULL, KS_RULE_GROUP, 1, 1, .children = key_mode},
    {"KeyDefinition", NULL, KS_RULE_GROUP, 1, 1, .children = key_definition},
    {"Key", NULL, KS_RULE_OWN, 1, .max = 64},
    END,
};

/* DeviceIndex is a running number of the file and says nothing of the device, so it is not kept. */
const ks_xml_rule ks_oms_device[] = {
    {"@DeviceIndex", NULL, KS_RULE_UNSIGNED, 0, 1, .limit = UINT32_MAX},
    {"@*", "device_attributes", KS_RULE_STRING, 0, .max = 1},
    {"DeviceId", NULL, KS_RULE_GROUP, 1, 1, .children = device_id},
    {"DeviceKey", NULL, KS_RULE_OWN, 0, .max = 64},
    {"VendorDeviceData", "vendor_device_data", KS_RULE_VENDOR, 0, .max = 1},
    END,
};

const ks_xml_rule ks_oms_order_data[] = {
    {"VendorOrderData", "vendor_order_data", KS_RULE_VENDOR, 0, .max = 1},
    END,
};
