<?xml version='1.0' encoding='UTF-8'?>
<KeyContainer xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:v="urn:example:vendor" Version="1.0">
  <EncryptionKey>
    <ds:KeyName>aes128</ds:KeyName>
  </EncryptionKey>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>oath.EX</Manufacturer>
      <SerialNo>30C00B00010B</SerialNo>
    </DeviceInfo>
    <Key Id="dsrc/30C00B00010B/120">
      <Data>
        <Secret>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes128"/>
            <xenc:CipherData>
              <xenc:CipherValue>nzphcUdGL+pyJbmoBAf3OFwvOvHoS1ku</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
        </Secret>
      </Data>
      <Extensions>
        <Origin xmlns="urn:keysluice:key:1" Format="dsrc" Id="dsrc/30C00B00010B/120" Device="30C00B00010B" Type="2tdes" Length="16" KCV="08D7B4">
          <Attributes>{"keytype":1,"reference":120,"context_mark":"30C00B00010B"}</Attributes>
          <Shared>{}</Shared>
        </Origin>
      </Extensions>
    </Key>
  </KeyPackage>
</KeyContainer>
