"""What must be refused: with its cause, exit status 1 and an unchanged vault."""
import datetime
import os
import re
import subprocess
import time

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import oms_files as oms
from oms_files import address, device, device_key, document, key, meters, party, secret, sign
from support import SANITIZED, command, environment


def signature_of(text):
    return re.search("<Signature .*</Signature>", text, re.S)[0]


def inside_signature(text, extra):
    return text.replace("</Signature>", extra + "</Signature>")


def edited(old, new):
    return lambda: sign(meters().replace(old, new, 1))


def vendor(xml):
    return lambda: document(f"<VendorOrderData>{xml}</VendorOrderData>" + device(1))


XPATH = ('<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116">'
         "<XPath>self::Version</XPath></Transform>")
CASES = {
    "changed byte": (lambda: sign(meters()).replace(address(2), address(7)), "changed after it was signed"),
    "changed signature": (lambda: sign(meters()).replace("<Reference ", '<Reference Id="x" '), "does not verify"),
    "wrong signer": (lambda: sign(meters(), party("stranger")), "not made by the peer maker"),
    "unsigned": (meters, "no signature"),
    "part by reference": (lambda: sign(meters(), uri="#first"), "only part"),
    "part by transform": (lambda: sign(meters(), transform=XPATH), "only part"),
    "second signature": (lambda: sign(meters()).replace("</Signature>", "</Signature>" + signature_of(sign(meters()))),
                         "second signature"),
    "hidden signature": (lambda: inside_signature(sign(meters()), f"<Object>{signature_of(sign(meters()))}</Object>"),
                         "second signature"),
    "hidden device": (lambda: inside_signature(sign(meters()), f"<Object>{device(9)}</Object>"), "hidden"),
    "device in KeyInfo": (lambda: sign(meters()).replace("</X509Data>", "</X509Data>" + device(9)), "hidden"),
    "wrong KEK": (lambda: sign(meters(kek=secret(77))), "wrong KEK"),
    "corrupt last key": (lambda: sign(document(device(1) + device(2) + device(3, wrapped=bytes(24)))), address(3)),
    "truncated": (lambda: sign(meters())[:2500], "truncated"),
    "empty": (lambda: "", "empty"),
    "DTD": (lambda: sign(meters()).replace("<OMSKeyExchange", '<!DOCTYPE a [<!ENTITY b "c">]><OMSKeyExchange', 1), "DTD"),
    "id twice": (lambda: sign(document(device(1) + device(2).replace(address(2), address(1)))), "twice"),
    "other version": (lambda: meters().replace("v2_1", "v1_9"), "v1_9"),
    "no device": (lambda: sign(document("")), "no <Device>"),
    "address": (edited(address(1), "7abc0100000001"), "line 7: DinAddress"),
    "enumeration": (edited("RemoteWireless", "Radio"), "one of RemoteWireless"),
    "KeyIndex range": (edited('KeyIndex="0"', 'KeyIndex="65536"'), "0 to 65535"),
    "KeyIndex missing": (edited(' KeyIndex="0"', ""), "lacks the attribute KeyIndex"),
    "KeyIndex twice": (lambda: sign(document(device(1, 2 * device_key(key(secret(1)))))), "KeyIndex 0 is not unique"),
    "KeyVersion twice": (lambda: sign(document(device(1, device_key(key(secret(1)) + key(secret(2), version=0))))),
                         "KeyVersion 0 is not unique"),
    "DeviceIndex twice": (lambda: sign(document(device(5) + device(9) + device(2).replace('"2"', '"9"'))),
                          "DeviceIndex 9 is not unique"),
    "17 interfaces": (edited("<KeyMode>", 16 * "<KeyInterface>All</KeyInterface>" + "<KeyMode>"), "at most 16"),
    "65 versions": (lambda: document(device(1, device_key("".join(key(secret(1), version=v) for v in range(65))))),
                    "at most 64"),
    "long name": (edited("<KeyApplication>Data</KeyApplication>",
                         f"<CustomKeyApplication>{128 * 'ü'}</CustomKeyApplication>"), "127"),
    "order": (edited("</KeyDefinition>", "</KeyDefinition><KeyInterface>All</KeyInterface>"), "must come before"),
    "unknown element": (edited("<KeyMode>", "<Colour/><KeyMode>"), "Colour"),
    "other cipher": (edited("kw-aes128", "aes128-cbc"), "aes128-cbc"),
    "65 levels": (vendor(63 * "<a>" + 63 * "</a>"), "64 levels"),
    "long text": (vendor(f"<a>{'x' * (2**20 + 1)}</a>"), "1 MiB"),
    "long attribute": (vendor(f"<a b='{'x' * 2**22}'/>"), "1 MiB"),
    "large vendor block": (vendor(1100 * f"<a>{'x' * 1000}</a>"), "1 MiB"),
    "many attributes": (vendor("<a " + " ".join(f"b{n}=''" for n in range(100000)) + "/>"), "16384"),
}


@pytest.mark.parametrize("case", CASES)
def test_is_refused_with_its_cause(utility, case):
    make, cause = CASES[case]
    message = utility.refused("import", utility.file("in.xml", make()), "--from", "maker")
    assert "in.xml" in message and cause in message


@pytest.mark.skipif(SANITIZED, reason="ASan needs terabytes of address space")
@pytest.mark.parametrize("piece, cause", [("<a>", "64 levels"), ("text ", "1 MiB"), ("<a/>", "1 MiB"),
                                          ("<!-- note ", "1 MiB"), ("<a b='", "1 MiB")])
def test_a_limit_refuses_under_a_memory_cap(utility, piece, cause):
    filler = "x" if piece.endswith((" ", "'")) else piece
    path = utility.file("in.xml", vendor(piece + 2**24 * filler)())
    done = subprocess.run(["prlimit", f"--as={200 * 2**20}", *command("import", path)],
                          env=environment(**utility.env), capture_output=True, text=True)
    assert done.returncode == 1 and cause in done.stderr


def test_many_namespaces_and_attributes_below_the_limit_are_kept(utility):
    names = " ".join(f'xmlns:p{n}="urn:{n}" p{n}:a="{n}"' for n in range(4000))
    utility.run("import", utility.file("in.xml", sign(vendor(f"<a {names}/>")())))
    kept = utility.json("list")[0]["attributes"]["vendor_order_data"]
    assert kept.count("xmlns:p") == kept.count(":a=") == 4000


def test_a_file_over_16_gib_is_refused_unread(utility):
    os.truncate(utility.file("huge.xml", "<"), 2**34 + 1)
    assert "16 GiB" in utility.refused("import", utility.home / "huge.xml")


def test_one_bad_file_stops_all(utility):
    good, bad = utility.file("a.xml", sign(meters())), utility.file("b.xml", sign(meters())[:-9])
    assert "b.xml" in utility.refused("import", good, bad)


def test_unverified_lets_in_a_stranger_but_no_failing_peer(utility):
    tampered = utility.file("t.xml", sign(meters()).replace(address(2), address(7)))
    assert "changed" in utility.refused("import", tampered, "--allow", "unverified")
    stranger = utility.file("s.xml", sign(meters(), party("stranger")))
    assert "--allow unverified" in utility.refused("import", stranger)
    assert "maker" in utility.refused("import", stranger, "--allow", "unverified", "--from", "maker")
    result = utility.json("import", stranger, "--allow", "unverified")
    assert result["imported"] == 3 and result["files"][0]["signer"] is None


def test_the_same_key_is_skipped_and_another_value_needs_replace(utility):
    path = utility.file("in.xml", sign(meters()))
    assert utility.json("import", path, "--dry-run")["imported"] == 3
    assert utility.json("import", path)["imported"] == 3
    before = utility.dump()
    again = utility.json("import", path)
    assert (again["imported"], again["skipped"], utility.dump()) == (0, 3, before)
    other = utility.file("other.xml", sign(document(device(4) + device(2, device_key(key(secret(9)))))))
    message = utility.refused("import", other)
    assert address(2) in message and "--replace" in message
    assert utility.json("import", other, "--replace")["replaced"] == 1
    assert [(k["state"], k["kcv"]) for k in utility.json("show", f"oms/{address(2)}/0/0")] == [
        ("stored", oms.kcv(secret(9))), ("retired", oms.kcv(secret(2)))]
    assert utility.json("export", "--all", "--format", "oms", "--kek", "shared", "-o",
                        utility.home / "out.xml")["exported"] == 4


def test_kill_9_leaves_all_of_an_import_or_none(utility, tmp_path):
    path, counts = utility.file("in.xml", sign(meters(3000))), []
    started = time.monotonic()
    utility.run("import", path, "--dry-run")
    whole = time.monotonic() - started
    for n, share in enumerate((0.1, 0.5, 0.8, 0.9, 0.95, 1.0)):
        vault = utility.copy(tmp_path / f"try{n}")
        process = subprocess.Popen(command("import", path), env=environment(**vault.env),
                                   stdout=subprocess.DEVNULL)
        time.sleep(share * whole)
        process.kill()
        process.wait()
        counts.append(vault.json("audit", "verify")["keys"])
        assert len(vault.json("audit", "list", "--action", "import")) == (counts[-1] == 3000)
    assert set(counts) <= {0, 3000} and 0 in counts


def revocation_list(ca, *revoked):
    now = datetime.datetime.utcnow() - datetime.timedelta(hours=1)
    entries = [x509.RevokedCertificateBuilder(p.cert.serial_number, now).build() for p in revoked]
    builder = x509.CertificateRevocationListBuilder(ca.name, now, now + datetime.timedelta(2), [], entries)
    return builder.sign(ca.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def test_a_ca_vouches_only_for_its_valid_signing_certificates(utility):
    curve = ec.SECP256R1()
    ca, twin = oms.Party("ca", curve, ca=True), oms.Party("ca", curve, ca=True)
    good, revoked = oms.Party("good", curve, ca), oms.Party("revoked", curve, ca)
    ca_file = utility.file("ca.crt", ca.pem)
    assert "not a CRL that this CA signed" in utility.refused(
        "peer", "add", "ca", ca_file, "--ca", "--crl", utility.file("crl", revocation_list(twin)))
    utility.run("peer", "add", "ca", ca_file, "--ca", "--crl", utility.file("crl", revocation_list(ca, revoked)))
    for signer, cause in ((revoked, "revoked"), (oms.Party("old", curve, ca, days=(-9, -1)), "expired"),
                          (oms.Party("enc", curve, ca, signs=False), "key usage"),
                          (oms.Party("forged", curve, twin), "not made by"),
                          (oms.Party("below", curve, good), "not made by")):
        assert cause in utility.refused("import", utility.file("in.xml", sign(meters(), signer)), "--from", "ca")
    assert utility.json("import", utility.file("in.xml", sign(meters(), good)))["files"][0]["signer"] == "ca"


def test_an_expired_pinned_certificate_warns(utility):
    old = oms.Party("old", ec.SECP256R1(), days=(-9, -1))
    utility.run("peer", "add", "old", utility.file("old.crt", old.pem))
    assert "expired" in utility.json("import", utility.file("in.xml", sign(meters(), old)))["warnings"][0]
