<?xml version="1.0" encoding="UTF-8"?>
<KeyContainer xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" Version="1.0">
  <EncryptionKey>
    <ds:KeyName>acme</ds:KeyName>
  </EncryptionKey>
  <MACMethod Algorithm="http://www.w3.org/2000/09/xmldsig#hmac-sha1">
    <MACKey>
      <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
      <xenc:CipherData>
        <xenc:CipherValue>AHELQTRX6ybDcG02DC/I3SE3ff3GYpUFyRR0+TRVaPVll9UjHPjoTQ1C52wh1e2i</xenc:CipherValue>
      </xenc:CipherData>
    </MACKey>
  </MACMethod>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>Acme</Manufacturer>
      <SerialNo>470001</SerialNo>
    </DeviceInfo>
    <Key Id="470001" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:hotp">
      <AlgorithmParameters>
        <ResponseFormat Encoding="DECIMAL" Length="6"/>
      </AlgorithmParameters>
      <Data>
        <Secret>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
            <xenc:CipherData>
              <xenc:CipherValue>YvkxRZsUb4Gaj0goo+89sfnS3N6JfFq9vQFSxGH72BF8w6BocgdkdDV8jIpgNac4</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
          <ValueMAC>+PrY82Z9XiHN9Sou7GKyU0vNhwU=</ValueMAC>
        </Secret>
        <Counter>
          <PlainValue>0</PlainValue>
        </Counter>
      </Data>
      <Policy>
        <KeyUsage>OTP</KeyUsage>
      </Policy>
    </Key>
  </KeyPackage>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>Acme</Manufacturer>
      <SerialNo>470002</SerialNo>
    </DeviceInfo>
    <Key Id="470002" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:hotp">
      <AlgorithmParameters>
        <ResponseFormat Encoding="DECIMAL" Length="6"/>
      </AlgorithmParameters>
      <Data>
        <Secret>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
            <xenc:CipherData>
              <xenc:CipherValue>maWGGcIiLP92EI1w1xQ7vF0V6b/SYBqORyPU7ZeVJshac2H5GHq+cL3sq4/BNJGg</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
          <ValueMAC>0i17KLmlnc6T5TL5cPKzOl8Iih0=</ValueMAC>
        </Secret>
        <Counter>
          <PlainValue>0</PlainValue>
        </Counter>
      </Data>
      <Policy>
        <KeyUsage>OTP</KeyUsage>
      </Policy>
    </Key>
  </KeyPackage>
<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#"><ds:SignedInfo><ds:CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"/><ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/><ds:Reference URI=""><ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><ds:Transform Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"/></ds:Transforms><ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue>+TkRIAfv64zXdf0m5xbL26G+NN5NchpKC0JRIIRzBGU=</ds:DigestValue></ds:Reference></ds:SignedInfo><ds:SignatureValue>C/5TruiS/dw9v/sPNaa+cpyvY9wSnIkFULFsll83PsoqcqQOmKdZvu6prmX2V5O/FHdFvNEYfSdJi4hdXqDpNw==</ds:SignatureValue><ds:KeyInfo><ds:X509Data><ds:X509Certificate>MIIBdDCCARugAwIBAgIQePxms7EEfL3MNT7MjgFdmzAKBggqhkjOPQQDAjAbMRkwFwYDVQQDDBBFeGFtcGxlIHN1cHBsaWVyMCAXDTI2MTIyMDA4NTMzNVoYDzIxMjYxMTI3MDg1MzM1WjAbMRkwFwYDVQQDDBBFeGFtcGxlIHN1cHBsaWVyMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEcEE2UvGi2T+s0DSTu1qOYvGBFLdSwO+aQmo0szWO0Ok3dak7vyzcQnqHptcnLXCYFIYFM/6zuDJFByvGNqNUcaM/MD0wDAYDVR0TAQH/BAIwADAOBgNVHQ8BAf8EBAMCBsAwHQYDVR0OBBYEFPj5UFKP3Q4rQ2lMv0Y8nhe1wi2BMAoGCCqGSM49BAMCA0cAMEQCIB92iiei9dN7fkQFLZX/tQ1mNSCmB22z5VYHnlLauSIdAiB7lxiICstv+n33XcQou809HpR5v+VE9Ow0h9+oDCK+Jw==</ds:X509Certificate></ds:X509Data></ds:KeyInfo></ds:Signature></KeyContainer>
