"""`issue`, `confirm` and `release`, for a line with no network."""
import base64

import pytest
from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from line_support import KEK, din, enrol, kcv, unwrap
from support import tool

METER = din(1)
KEY_ID = f"oms/{METER}/0/0"


def with_stations(vault):
    vault.kek("line", KEK)
    for name in "ab":
        enrol(vault, name, "station", "--kek", "line")
    return vault


@pytest.fixture
def line(vault):
    return with_stations(vault)


def issue(vault, station, device=METER):
    return vault.json("issue", device, "--station", station, "--format", "oms")


def test_a_device_stays_with_its_station_until_it_is_released(any_vault):
    line = with_stations(any_vault)
    first = issue(line, "a")
    value = kcv(unwrap(first["keys"][0]))
    assert first["keys"][0]["kcv"] == value
    assert issue(line, "a", "7 din 00 0000 0001") == first
    assert "station a" in line.refused("issue", METER, "--station", "b")
    claim = ("--kcv", f"{KEY_ID}={value.lower()}")
    assert "station a" in line.refused("confirm", METER, "--station", "b", *claim)
    for _ in range(2):
        assert line.json("confirm", METER, "--station", "a", *claim)["confirmed"] == 1
    assert "confirmed" in line.refused("issue", METER, "--station", "a")
    assert line.json("release", "--device", METER)["released"] == 1
    assert "not issued" in line.refused("confirm", METER, "--station", "a", *claim)
    assert issue(line, "b") == first
    assert [e["action"] for e in line.json("audit", "list", "--id", KEY_ID)] == [
        "issue", "issue", "confirm", "release", "issue"]
    assert line.json("audit", "verify")["valid"]


@pytest.mark.parametrize("claims", [[f"{KEY_ID}=00000G"], ["oms/other/0/0=A1B2C3"], []])
def test_a_mismatch_is_refused_and_audited(line, claims):
    issue(line, "a")
    line.run("confirm", METER, "--station", "a", *(f"--kcv={c}" for c in claims), status=1)
    assert line.json("list")[0]["state"] == "issued"
    assert line.json("audit", "list")[-1]["action"] == "confirm refused"


def test_a_station_with_no_kek_gets_rsa_oaep(vault):
    key = enrol(vault, "a", "station", key=rsa.generate_private_key(65537, 2048))
    [issued] = issue(vault, "a")["keys"]
    oaep = padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), None)
    assert issued["wrapping"] == "rsa-oaep-sha256"
    assert kcv(key.decrypt(base64.b64decode(issued["wrapped"]), oaep)) == issued["kcv"]


def test_what_cannot_be_issued_changes_nothing(line):
    enrol(line, "boss", "operator")
    enrol(line, "bare", "station")
    make = ("--format", "oms")
    assert "no key" in line.refused("issue", METER, "--station", "a")
    assert "DIN address" in line.refused("issue", "meter-1", "--station", "a", *make)
    assert "no station" in line.refused("issue", METER, "--station", "boss", *make)
    assert "--kek" in line.refused("issue", METER, "--station", "bare", *make)
    line.refused("release", status=2)


def test_an_edited_row_is_not_issued(line):
    issue(line, "a")
    tool("sqlite3", line.folder / "vault.db", "UPDATE keys SET state = 'stored', station = ''")
    assert KEY_ID in line.refused("issue", METER, "--station", "b", status=3)


def import_pskc(vault, secret, policy, *options):
    wrapped = base64.b64encode(keywrap.aes_key_wrap(KEK, secret)).decode()
    vault.run("import", "--kek", "line", *options, vault.file("key.xml", f"""
        <KeyContainer Version="1.0" xmlns="urn:ietf:params:xml:ns:keyprov:pskc"
            xmlns:x="http://www.w3.org/2001/04/xmlenc#"><KeyPackage>
          <DeviceInfo><Manufacturer>Acme</Manufacturer><SerialNo>17</SerialNo></DeviceInfo>
          <Key Id="k" Algorithm="urn:example:aes"><Data><Secret><EncryptedValue>
            <x:EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#kw-aes256"/>
            <x:CipherData><x:CipherValue>{wrapped}</x:CipherValue></x:CipherData>
          </EncryptedValue></Secret></Data>{policy}</Key></KeyPackage></KeyContainer>"""))


@pytest.mark.parametrize("rule, word", [
    ("<ExpiryDate>2001-01-01T00:00:00Z</ExpiryDate>", "expired"),
    ("<StartDate>2999-01-01T00:00:00Z</StartDate>", "starts"),
    ("<NumberOfTransactions>0</NumberOfTransactions>", "no transaction")])
def test_a_key_that_its_policy_forbids_is_not_issued(line, rule, word):
    import_pskc(line, b"sixteen byte key", f"<Policy>{rule}</Policy>")
    assert word in line.refused("issue", "17", "--station", "a")


def test_a_retired_value_is_not_issued(line):
    import_pskc(line, b"the retired key.", "")
    import_pskc(line, b"the current key.", "", "--replace")
    keys = line.json("issue", "17", "--station", "a")["keys"]
    assert list(map(unwrap, keys)) == [b"the current key."]


def test_a_key_of_twenty_bytes_is_wrapped_with_padding(line):
    [key] = line.json("issue", "17", "--station", "a", "--format", "pskc", "--algorithm", "hotp")["keys"]
    assert (key["wrapping"], len(unwrap(key))) == ("aes-kwp", 20)
