<?xml version='1.0' encoding='UTF-8'?>
<KeyContainer xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:v="urn:example:vendor" Version="1.0">
  <EncryptionKey>
    <DerivedKey xmlns="http://www.w3.org/2009/xmlenc11#">
      <KeyDerivationMethod Algorithm="http://www.w3.org/2009/xmlenc11#pbkdf2">
        <PBKDF2-params>
          <Salt>
            <Specified>c2FsdHNhbHQ=</Specified>
          </Salt>
          <IterationCount>10</IterationCount>
          <KeyLength>16</KeyLength>
          <PRF Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
        </PBKDF2-params>
      </KeyDerivationMethod>
    </DerivedKey>
  </EncryptionKey>
  <MACMethod Algorithm="http://www.w3.org/2000/09/xmldsig#hmac-sha1">
    <MACKey>
      <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
      <xenc:CipherData>
        <xenc:CipherValue>W+yJWYvVDIcsHsAym7v7fDFNx53CGHARie9ELWaTPrDozDz3ehc1nCw2X4kug9YM</xenc:CipherValue>
      </xenc:CipherData>
    </MACKey>
  </MACMethod>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>oath.EX</Manufacturer>
      <SerialNo>S1</SerialNo>
    </DeviceInfo>
    <Key Id="1">
      <Data>
        <Secret>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
            <xenc:CipherData>
              <xenc:CipherValue>Gzt6low92fiKmoG18rFGce4At37kDGgzxVsdWJQRuF7ygzB4Lizaw1UXPl6gHN4z</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
          <ValueMAC>dcH5iVq6IocMmD4Xqr5/jUp01HA=</ValueMAC>
        </Secret>
        <Counter>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
            <xenc:CipherData>
              <xenc:CipherValue>/ERZ4fPXHryLs+zIpwtdwGhLzttiF12FZgxY2FV9HKw=</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
          <ValueMAC>MHhxDKlTSufMium3B9gPrUA33IY=</ValueMAC>
        </Counter>
      </Data>
    </Key>
  </KeyPackage>
</KeyContainer>
