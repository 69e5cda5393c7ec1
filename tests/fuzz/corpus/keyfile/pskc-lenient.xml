<?xml version='1.0' encoding='UTF-8'?>
<KeyContainer xmlns="urn:ietf:params:xml:ns:keyprov:pskc" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:v="urn:example:vendor" Version="1.2">
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>oath.EX</Manufacturer>
      <SerialNo>S1</SerialNo>
    </DeviceInfo>
    <Key Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:hotp">
      <Data>
        <Secret>
          <PlainValue>MTIzNDU2Nzg5MDEyMzQ1Njc4OTA=</PlainValue>
        </Secret>
      </Data>
      <Colour>red</Colour>
      <FriendlyName xml:lang="de">Tür</FriendlyName>
      <Policy>
        <KeyUsage>Escrow</KeyUsage>
        <PINPolicy v:a="b"/>
        <v:Rule/>
      </Policy>
    </Key>
  </KeyPackage>
  <KeyPackage/>
  <v:Lot>9</v:Lot>
</KeyContainer>
