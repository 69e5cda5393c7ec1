<?xml version='1.0' encoding='UTF-8'?>
<KeyContainer xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:v="urn:example:vendor" Version="1.0" Id="delivery-1">
  <EncryptionKey>
    <ds:KeyName>aes128</ds:KeyName>
  </EncryptionKey>
  <MACMethod Algorithm="http://www.w3.org/2000/09/xmldsig#hmac-sha1">
    <MACKey>
      <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
      <xenc:CipherData>
        <xenc:CipherValue>W+yJWYvVDIcsHsAym7v7fAXG4b78Wu20avfWt4WfPTB8pilFYfVU+4mcuD+6NQii</xenc:CipherValue>
      </xenc:CipherData>
    </MACKey>
  </MACMethod>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>oath.EX</Manufacturer>
      <SerialNo>4711</SerialNo>
      <Model>Fob &lt;2&gt;</Model>
      <IssueNo>2</IssueNo>
      <DeviceBinding>490154203237518</DeviceBinding>
      <StartDate>2020-01-01T00:00:00Z</StartDate>
      <ExpiryDate>2090-01-01T00:00:00Z</ExpiryDate>
      <UserId>DC=example</UserId>
      <Extensions definition="urn:example:device">
        <v:Note v:on="device">device &amp; more</v:Note>
      </Extensions>
    </DeviceInfo>
    <CryptoModuleInfo>
      <Id>module 1</Id>
      <Extensions definition="urn:example:module">
        <v:Note v:on="module">module &amp; more</v:Note>
      </Extensions>
    </CryptoModuleInfo>
    <Key Id="otp" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:hotp">
      <Issuer>Bänk</Issuer>
      <AlgorithmParameters>
        <Suite>HMAC-SHA1</Suite>
        <ChallengeFormat Encoding="HEXADECIMAL" Min="4" Max="8" CheckDigits="false"/>
        <ResponseFormat Encoding="DECIMAL" Length="8" CheckDigits="true"/>
        <Extensions definition="urn:example:parameters">
          <v:Note v:on="parameters">parameters &amp; more</v:Note>
        </Extensions>
      </AlgorithmParameters>
      <KeyProfileId>profile 1</KeyProfileId>
      <FriendlyName>Front door</FriendlyName>
      <Data>
        <Secret>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
            <xenc:CipherData>
              <xenc:CipherValue>Gzt6low92fiKmoG18rFGcWN0aG4RbmDoJTEDf3JAfCCONwOluBJdn51C2guByf/V</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
          <ValueMAC>XSexe9y5PLcaiVds/QdTvlG8DVM=</ValueMAC>
        </Secret>
        <Counter>
          <PlainValue>9223372036854775807</PlainValue>
        </Counter>
        <Time>
          <PlainValue>0</PlainValue>
        </Time>
        <TimeInterval>
          <PlainValue>30</PlainValue>
        </TimeInterval>
        <TimeDrift>
          <PlainValue>-3</PlainValue>
        </TimeDrift>
        <v:Battery>full</v:Battery>
      </Data>
      <UserId>UID=user,DC=example</UserId>
      <Policy>
        <StartDate>2020-01-01T00:00:00Z</StartDate>
        <ExpiryDate>2090-01-01T00:00:00.5Z</ExpiryDate>
        <PINPolicy PINKeyId="pin" PINUsageMode="Local" MaxFailedAttempts="3" MinLength="4" MaxLength="6" PINEncoding="DECIMAL"/>
        <KeyUsage>OTP</KeyUsage>
        <KeyUsage>CR</KeyUsage>
        <NumberOfTransactions>1000</NumberOfTransactions>
      </Policy>
      <Extensions definition="urn:example:key">
        <v:Note v:on="key">key &amp; more</v:Note>
      </Extensions>
      <Extensions definition="urn:example:second">
        <v:Note v:on="second">second &amp; more</v:Note>
      </Extensions>
    </Key>
    <Extensions definition="urn:example:package">
      <v:Note v:on="package">package &amp; more</v:Note>
    </Extensions>
  </KeyPackage>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>oath.EX</Manufacturer>
      <SerialNo>4711</SerialNo>
    </DeviceInfo>
    <Key Id="pin" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:pin">
      <Data>
        <Secret>
          <EncryptedValue>
            <xenc:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#aes128-cbc"/>
            <xenc:CipherData>
              <xenc:CipherValue>8y2xaZAIgcgiTlWP/4Y4MKUrHr4OG9zbQEStcyRhOR8=</xenc:CipherValue>
            </xenc:CipherData>
          </EncryptedValue>
          <ValueMAC>bNW5KqSUtZ3MDgINrGlNVbUx8dI=</ValueMAC>
        </Secret>
      </Data>
    </Key>
  </KeyPackage>
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>oath.EX</Manufacturer>
      <SerialNo>4711</SerialNo>
    </DeviceInfo>
    <Key Id="derived">
      <KeyReference>master 7</KeyReference>
      <Data>
        <Counter>
          <PlainValue>5</PlainValue>
        </Counter>
      </Data>
    </Key>
  </KeyPackage>
  <KeyPackage>
    <DeviceInfo>
      <SerialNo>4712</SerialNo>
      <Model>Blank</Model>
    </DeviceInfo>
  </KeyPackage>
  <Extensions>
    <v:Order>PO-77</v:Order>
  </Extensions>
</KeyContainer>
