<?xml version="1.0" encoding="utf-8"?>
<OMSKeyExchange xmlns="http://localhost/OMS_KEY_EXCH_v2_1">
  <TransportKey Id="KeyID">
    <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"></EncryptionMethod>
    <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
      <CipherValue>tpzHJFxmK23/GeDqsWls2V4HkWvAKmyVbk3E8pRA3VEIkekyZ92Yo85Wafkft/AEtHfrm0cids0NGlBWt8Xp5Df8FSyaWYAGARPtFRkz7MofiDxiYKwfZIkeS8o/QoRPO0MUhfS/9rIYbZ3qzxil8rpqkzXhjMfr+4b567fIrwE8I8Jcwz9qexcuGuXFNRIYsdH947hkIuDknqAhBD6UK25CSdR6EMMAVBO6UvgoPZBX5oTnOkNtbE7eq/xQq69VhWwkv00uGGihAdl8tjz8nvQmccPam9meLznQM4oh6dx+uSohbiwu/CgjY98LEIiIlOJpbT7zIgHcCG/0rIrNjw==</CipherValue>
    </CipherData>
    <CarriedKeyName xmlns="http://www.w3.org/2001/04/xmlenc#">SessionKey</CarriedKeyName>
  </TransportKey>
  <Device DeviceIndex="1">
    <DeviceId>
      <MbusAddress><Manufacturer>ABC</Manufacturer><IdentificationNo>00000001</IdentificationNo>
        <Version>01</Version><DeviceType>03</DeviceType></MbusAddress>
      <DinAddress>7ABC0100000001</DinAddress>
    </DeviceId>
    <DeviceKey KeyIndex="0">
      <KeyInterface>RemoteWireless</KeyInterface>
      <KeyMode><CryptoMethod>OMS-SecProfile_B</CryptoMethod></KeyMode>
      <KeyDefinition><KeyType>MasterKey</KeyType><KeyID>0</KeyID>
        <KeyUsage><KeyApplication>Data</KeyApplication></KeyUsage></KeyDefinition>
      <Key><KeyData>
        <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
        <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><RetrievalMethod URI="#SessionKey"/></KeyInfo>
        <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
          <CipherValue>DUWZqq9n7AeYB6fCsxFiyte5liAngLh5</CipherValue>
        </CipherData>
      </KeyData></Key>
    </DeviceKey>
  </Device>
<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"></CanonicalizationMethod><SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"></SignatureMethod><Reference URI=""><Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"></Transform><Transform Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"></Transform></Transforms><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"></DigestMethod><DigestValue>X6NApDFmmiywYiV0yLgr9a/Qm+k1x9+iNMAQoDb2Pn8=</DigestValue></Reference></SignedInfo><SignatureValue>C1MggGH5y26MDZ0THD8DC4hlJ5u7ytaRQFLDwPxRMCnJB7P92UJD4rIZ4kAo/Q46R+aGTnJ6imvdX2VAvQXX0OEBL9x/4CyfCun1JRnX3GSlqXmr+aml8C17D2KloKmMHbdOfzybH7sedSFqyKQver3cFlFBHnPJNcm8Go5gT3oMTwddiZ4QLMbKrO9hSeTt8KWhGYaPuHs6qxGRcE6bdZwESRtttunSINx5TPXZkDW1OJoNJW/wnJwW+n99g1JDQZgz3vkrsIbD/HqYv0eKbKb3+giaV8RlvuBZrrIm4QlKioxJj17aen6NI6beEnojBCk+8x9ToFsLLYFE99RmMA==</SignatureValue><KeyInfo><X509Data><X509Certificate>MIICzjCCAbagAwIBAgIULfMSPWsHFL2/DluNbtsbuMm0dtYwDQYJKoZIhvcNAQELBQAwEDEOMAwGA1UEAwwFbWFrZXIwHhcNMjYxMjIwMDg0MjExWhcNMjcwMTIwMDg0MjExWjAQMQ4wDAYDVQQDDAVtYWtlcjCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAJPthuwsJvXbaNnEM7DrtBaBLP1KV24sMZBUybwtKzu60mAAdGE11y6AUZc/Jc4zaRUOiZiKYjmktQLhKjh4aDn8KiHO3wjQqcyVnNur8G0MkScTqfn1P2zOV+93cpQQRCH/+Ova5LWwZK6hZjR+OBfakwPXSIeXhULsX2BCK7kvzcnjrTZdC3XpGmqWfpuQk42g4BJV7EqE2OqyKVQK98nE2Qg7yYWEH7WUhUYJ1UB4bUImKpnKNYZDYsbCRXHWoNm0VrApSPUVtxM4zdDZvnCbZHyvatHjzz4JUmxn8zgH64X2KDT87DHnGpmC11qzfO8wUPV3AW/3VhFgedfqEKUCAwEAAaMgMB4wDAYDVR0TAQH/BAIwADAOBgNVHQ8BAf8EBAMCBaAwDQYJKoZIhvcNAQELBQADggEBAC+IIWm5YNNrZb6yjW7UTt8DVSm1QmT8J7jEmpL5XAtc1d1ykk6Gu1vzMovE6C2wU9g/WoZ4VlrXNfEl/Il6T1XFkM/sym/8CwgSOFXdazqGy6SeB1YjxbXA496s58HxW88nvrw6blr1zcbnLgaeZy/7Ikg/VbDpG5riAmqYbswxS+yXEkAsei6SbKNjcrsbmGJ9X0gloz0dS6E5TnqI4upr6sDQON78XPdiDrNaObNDCzyoOuwyTK1IVwKMh9V5Zu3Jwn4VJn3Q0E0D8y7j0hGeZM5jnkjd/lgLmKCWa1yaDKZUPElSXfYbVztzC6xPjH9vOTBdNgaQz4GL1qV2oHM=</X509Certificate></X509Data></KeyInfo></Signature></OMSKeyExchange>