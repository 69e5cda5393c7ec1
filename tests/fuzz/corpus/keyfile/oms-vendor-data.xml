<?xml version="1.0" encoding="utf-8"?>
<OMSKeyExchange xmlns="http://localhost/OMS_KEY_EXCH_v2_1" xmlns:v="urn:example:vendor"><VendorOrderData><v:order v:no="4711">Zürich &amp; &lt;Söhne&gt;<![CDATA[ ]]]]>&gt;</v:order><plain xmlns="">no namespace</plain></VendorOrderData>
  <Device DeviceIndex="1" v:line="7 &amp; 8" shelf="a">
    <DeviceId>
      <MbusAddress><Manufacturer>ABC</Manufacturer><IdentificationNo>00000001</IdentificationNo>
        <Version>01</Version><DeviceType>03</DeviceType></MbusAddress>
      <DinAddress>7ABC0100000001</DinAddress>
    </DeviceId>
    <DeviceKey KeyIndex="10">
      <KeyInterface>RemoteWireless</KeyInterface>
      <KeyMode><CryptoMethod>OMS-SecProfile_B</CryptoMethod></KeyMode>
      <KeyDefinition><KeyType>MasterKey</KeyType><KeyID>10</KeyID>
        <KeyUsage><KeyApplication>Data</KeyApplication></KeyUsage></KeyDefinition>
      <Key KeyVersion="2"><KeyData>
        <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
        <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>Preset &amp; old</KeyName></KeyInfo>
        <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
          <CipherValue>DUWZqq9n7AeYB6fCsxFiyte5liAngLh5</CipherValue>
        </CipherData>
      </KeyData></Key>
      <Key KeyVersion="10"><KeyData>
        <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
        
        <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
          <CipherValue>B9aivT0aOEzz/oP7tZQHOWLdF2hSqSYc</CipherValue>
        </CipherData>
      </KeyData></Key>
    </DeviceKey>
    <DeviceKey KeyIndex="2">
      <KeyInterface>RemoteWireless</KeyInterface>
      <KeyMode><CryptoMethod>OMS-SecProfile_B</CryptoMethod></KeyMode>
      <KeyDefinition><KeyType>MasterKey</KeyType><KeyID>2</KeyID>
        <KeyUsage><KeyApplication>Data</KeyApplication></KeyUsage></KeyDefinition>
      <Key><KeyData>
        <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
        
        <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
          <CipherValue>fHa5XXTBfQf4pGTBef3u7jpzsTajmm0tB124mmuWE9a69HnutMUYtw==</CipherValue>
        </CipherData>
      </KeyData></Key>
    </DeviceKey>
    <DeviceKey KeyIndex="3">
      <KeyInterface>RemoteWireless</KeyInterface>
      <KeyMode><CryptoMethod>OMS-SecProfile_B</CryptoMethod></KeyMode>
      <KeyDefinition><KeyType>Certificate</KeyType><KeyID>3</KeyID>
        <KeyUsage><KeyApplication>Data</KeyApplication></KeyUsage></KeyDefinition>
      <Key><KeyData>
        <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
        
        <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
          <CipherValue>33CpZh+JXjslHO0WC72rSdpI6yFe2LLWuda2Wgm9kLbY3KJjm+MkkX2laSv2oc8SanlhoPZvVU2GZMKTWobf4VL5sn21huBlwT3bUzAcQz9/UX40PqbzGpvxSuxixuELslq2uTu+p3udgNTi90A3rg1X8sXODkc285TCTVhNRy0ISBpZi7E1+68A+ZRHYTbQerBq54rB7GoPS9w2B2jiUNwKdIWiKKjE/jwnawbBAuHh2PQ+RhU3ioCK8Ohe4EoZ7YqG2MGjYbOmPbcbmZMwodVoXdAwRQGD5jsXsdy4jSJ5VQiea4EWPYivF8vySk0COuGsaE55CUAHIuhFYwn6+g==</CipherValue>
        </CipherData>
      </KeyData></Key>
    </DeviceKey>
    <DeviceKey KeyIndex="4">
      <KeyInterface>RemoteWireless</KeyInterface>
      <KeyMode><CryptoMethod>OMS-SecProfile_B</CryptoMethod></KeyMode>
      <KeyDefinition><KeyType>Certificate</KeyType><KeyID>4</KeyID>
        <KeyUsage><KeyApplication>Data</KeyApplication></KeyUsage></KeyDefinition>
      <Key><KeyData>
        <EncryptionMethod xmlns="http://www.w3.org/2001/04/xmlenc#" Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
        
        <CipherData xmlns="http://www.w3.org/2001/04/xmlenc#">
          <CipherValue>vzWPr2wR+xeUIIcpdoqqe+a4OjzZhHpiu+4m7xioxHAyFpwQ51tkX7r75/oiVMMOxWMBCIpvH6jVD4ZRNDDgSH7z6b6h1cEuhiRupRlGA6ywzIGhgeZbaUp02hfCyeCpgfIeap2zo41ni19ZikCLgITrI01+rHUxzDBrRj8tKdO5uGnmodQpjfAu/gUQLac0</CipherValue>
        </CipherData>
      </KeyData></Key>
    </DeviceKey><VendorDeviceData><v:imei a="&quot;&#10;">35<!-- x -->78</v:imei></VendorDeviceData>
  </Device>
  <Device DeviceIndex="2">
    <DeviceId>
      <MbusAddress><Manufacturer>ABC</Manufacturer><IdentificationNo>00000002</IdentificationNo>
        <Version>01</Version><DeviceType>03</DeviceType></MbusAddress>
      <DinAddress>7ABC0100000002</DinAddress>
    </DeviceId>
  </Device>
<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"></CanonicalizationMethod><SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384"></SignatureMethod><Reference URI=""><Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"></Transform><Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"></Transform></Transforms><DigestMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#sha384"></DigestMethod><DigestValue>JhnNi4foaJzMo/8mQbE4+DdFk7t86r8e3k8O/QgV2+fJJP3x9C2X3EYSwhLTn7M1</DigestValue></Reference></SignedInfo><SignatureValue>Xlew6jIUmIn4PIBFD4wSmq65tvtLkq885IOkyaFdHJjm8wo8mFLCndswLe9e/0u3TbpeFZJNEYJGiebOKRH7GA==</SignatureValue><KeyInfo><X509Data><X509Certificate>MIIBQTCB6KADAgECAhRMxjoQ2QbsHj7Xu/b/mglNf3DCIjAKBggqhkjOPQQDAjAQMQ4wDAYDVQQDDAVtYWtlcjAeFw0yNjEyMjAwODQyMTBaFw0yNzAxMjAwODQyMTBaMBAxDjAMBgNVBAMMBW1ha2VyMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAE0QJ+m3t6zA6NJZO3S5eASf8EzNNj7oA02bh22e9LlicYx7axx2eC76BxuZThr7CGUHRkSMjqT8+xzzYlTN0i4qMgMB4wDAYDVR0TAQH/BAIwADAOBgNVHQ8BAf8EBAMCBaAwCgYIKoZIzj0EAwIDSAAwRQIhALPlbsxgHherEOoGmGzF0h+RVI6pW8qfDfx8qU8KhNPFAiA8lICNkkKjimJzcTX1Q29Q0ChjYnrFvrk+Xc9u0ZAigw==</X509Certificate></X509Data></KeyInfo></Signature></OMSKeyExchange>