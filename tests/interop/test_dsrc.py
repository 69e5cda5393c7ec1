"""DSRC keyfiles: the shared samples, files made with cryptography, and ours opened by OpenSSL."""
import json

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from lxml import etree

from custody import assert_custody, calls, leaks
from support import ALL_TOKENS, manifest, shared, tool
from test_pskc_support import any_site, b64, container, noise, oaep, package, site, sites  # noqa: F401

MARK, OTHER_MARK = "30C00B00010B", "A40001000102"
DES = noise("dsrc des", 16)  # its parity bits are wrong, and must stay so
AES = noise("dsrc aes", 16)
SHA256 = ("rsa_padding_mode:oaep", "rsa_oaep_md:sha256", "rsa_mgf1_md:sha256")


def kvc(key, cipher):
    block = bytes(cipher.block_size // 8)
    return Cipher(cipher(key), modes.ECB()).encryptor().update(block)[:3].hex().upper()


def key_xml(site, key=DES, cipher=algorithms.TripleDES, reference=111, keytype=0, mark=MARK,
            more='algorithm="2TDES"', spell=bytes.hex, mgf=hashes.SHA256, check=None):
    value = spell(site.party.public.encrypt(key, oaep(hashes.SHA256, mgf)))
    return (f'\n<key keytype="{keytype}" reference="{reference}" {more}><keyValue>{value}</keyValue>'
            f"<ContextMark>{mark}</ContextMark><KVC>{check or kvc(key, cipher)}</KVC></key>")


def key_file(*keys, version="1.1"):
    return f'<keyFile version="{version}">{"".join(keys)}\n</keyFile>'


def mixed_file(site):
    return key_file(
        key_xml(site, reference=120, keytype=1, more='name="Bom &amp; vei" algorithm="2TDES"'),
        key_xml(site, AES, algorithms.AES, 118, more='algorithm="AES"', spell=b64),
        key_xml(site, mark=OTHER_MARK.lower(), more="", check=kvc(DES, algorithms.TripleDES).lower()),
        key_xml(site, AES, algorithms.AES, 112, mark=OTHER_MARK, more=""))


MIXED = {f"dsrc/{MARK}/118": AES, f"dsrc/{MARK}/120": DES, f"dsrc/{OTHER_MARK}/111": DES,
         f"dsrc/{OTHER_MARK}/112": AES}


def opened_by_openssl(site, path):
    """The keys of a file by id, once each KVC is found right."""
    found = {}
    for key in etree.parse(str(path)).getroot():
        text = key.findtext("keyValue")
        secret = site.party.decrypt(bytes.fromhex(text), *SHA256)
        assert text == text.upper()
        assert key.findtext("KVC") in [kvc(secret, cipher) for name, cipher in (
            ("AES", algorithms.AES), ("2TDES", algorithms.TripleDES)) if key.get("algorithm", name) == name]
        assert key.get("keytype") == ("1" if key.get("reference") == "120" else "0")
        found[f"dsrc/{key.findtext('ContextMark')}/{key.get('reference')}"] = secret
    return found


@pytest.mark.parametrize("entry", manifest("dsrc"))
@pytest.mark.parametrize("token", ALL_TOKENS)
def test_sample_does_what_the_manifest_says(sites, token, entry):
    site = sites(token)
    site.run("identity", "import", "roadside", shared("samples", "dsrc", entry["unlock"]["identity"]),
             "--use", "transport")
    path = shared("samples", "dsrc", entry["file"])
    if token == "softhsm":
        assert "OAEP" in site.refused("import", path)
    elif entry["expect"] == "refuse":
        site.refused("import", path)
    else:
        result = site.json("import", path)
        assert ("MGF1" in "".join(result["warnings"])) == ("MGF1" in entry["why"])
        wanted = {f"dsrc/{MARK}/{key['reference']}": key for key in entry["keys"]}
        assert site.secrets() == {name: bytes.fromhex(key["secret"]) for name, key in wanted.items()}
        assert {row["id"]: row["kcv"] for row in site.json("list", "--all")} == {
            name: key["kcv"] for name, key in wanted.items()}


def test_kvc_tells_the_type_and_parity_bits_stay(any_site):
    any_site.load(mixed_file(any_site))
    assert any_site.secrets() == MIXED
    assert [(row["device"], row["type"]) for row in any_site.json("list", "--all")] == [
        (MARK, "aes"), (MARK, "2tdes"), (OTHER_MARK, "2tdes"), (OTHER_MARK, "aes")]


def test_import_says_that_nothing_is_signed_and_shows_the_kvcs(site):
    done = site.run("import", site.file("in.xml", mixed_file(site)))
    assert "no signature" in done.stderr
    assert kvc(DES, algorithms.TripleDES) in done.stdout and kvc(AES, algorithms.AES) in done.stdout
    assert "sign" in site.refused("import", site.home / "in.xml", "--from", "party", status=(1, 2))


def test_mgf1_with_sha1_is_read_with_a_warning(any_site):
    result = any_site.load(key_file(key_xml(any_site, mgf=hashes.SHA1)))
    assert "MGF1" in "".join(result["warnings"])
    assert any_site.secrets() == {f"dsrc/{MARK}/111": DES}


@pytest.mark.parametrize("fault", [{"check": "000000"}, {"check": "000000", "more": ""},
                                   {"more": 'algorithm="AES"'}], ids=["kvc", "no-algorithm", "type"])
def test_wrong_kvc_is_refused_with_nothing_stored_or_shown(any_site, fault):
    message = any_site.reject(key_file(key_xml(any_site, reference=112), key_xml(any_site, **fault)))
    assert f"dsrc/{MARK}/111" in message and "check value" in message
    assert leaks([DES], message) == []


@pytest.mark.parametrize("fault, cause", [
    ({"keytype": 1}, "keytype 1"), ({"reference": 120}, "reference 120"), ({"reference": 119}, "119"),
    ({"keytype": 2}, "keytype 2"), ({"more": 'algorithm="DES"'}, '"DES"'), ({"mark": "../x"}, "ContextMark"),
    ({"check": "12345"}, "KVC"), ({"spell": lambda value: "?"}, "neither hex nor base64"),
    ({"spell": lambda value: DES.hex()}, "not encrypted"), ({"key": noise("long", 24)}, "cannot unwrap")])
def test_bad_key_is_refused_by_its_cause(site, fault, cause):
    message = site.reject(key_file(key_xml(site, **fault)))
    assert cause in message and "line 2" in message


def test_value_above_the_modulus_is_for_another_identity(any_site):
    message = any_site.reject(key_file(key_xml(any_site, spell=lambda value: "FF" * 256)))
    assert "wrong identity" in message


def test_bad_file_is_refused_by_its_cause(site):
    assert '"2.0"' in site.reject(key_file(key_xml(site), version="2.0"))
    assert "no <key>" in site.reject(key_file())
    assert f"dsrc/{MARK}/111" in site.reject(key_file(key_xml(site), key_xml(site, AES)))


def test_openssl_opens_our_keys_also_after_a_trip_through_pskc(sites):
    here, there = sites("default"), sites("nss")
    here.load(mixed_file(here))
    there.run("import", here.export("--kek", "aes256"))
    assert there.keys() == here.keys()
    for site in (here, there):
        out = site.export("--to", "party", kind="dsrc")
        assert opened_by_openssl(site, out) == MIXED
        assert etree.parse(str(out)).find("key[@reference='120']").get("name") == "Bom & vei"


def test_our_file_keeps_the_schema(site):
    site.load(mixed_file(site))
    tool("xmllint", "--nonet", "--noout", "--schema", shared("schemas", "dsrc-keyfile.xsd"),
         site.export("--to", "party", kind="dsrc"))


def test_export_refuses_what_the_format_cannot_carry(site):
    site.load(mixed_file(site))
    export = ["export", "--all", "--format", "dsrc", "-o", site.home / "out"]
    assert "--to" in site.refused(*export, "--kek", "aes128", status=2)
    assert "sign" in site.refused(*export, "--to", "party", "--sign", "own", status=2)
    site.load(container(package()))
    message = site.refused(*export, "--to", "party")
    assert "pskc/oath.EX/S1/1" in message and "context mark" in message
    assert not (site.home / "out").exists()


@pytest.mark.parametrize("options, kind", [([], "2tdes"), (["--algorithm", "aes"], "aes")])
def test_generated_key_sets_have_all_nine_references(any_site, options, kind):
    any_site.run("generate", "--format", "dsrc", "--context-mark", MARK.lower(), "--context-mark",
                 OTHER_MARK, *options)
    keys = opened_by_openssl(any_site, any_site.export("--to", "party", kind="dsrc"))
    assert set(keys) == {f"dsrc/{mark}/{reference}" for mark in (MARK, OTHER_MARK)
                         for reference in (*range(111, 119), 120)}
    assert len(set(keys.values())) == 18 and {len(key) for key in keys.values()} == {16}
    assert {row["type"] for row in any_site.json("list", "--all")} == {kind}


def test_generating_refuses_a_mark_that_is_cut(site):
    assert MARK[:-2] in site.refused("generate", "--format", "dsrc", "--context-mark", MARK[:-2],
                                     status=(1, 2))


def test_no_master_key_leaves_the_token(any_site):
    trace = any_site.spy()
    shown = [any_site.load(mixed_file(any_site)),
             any_site.json("generate", "--format", "dsrc", "--context-mark", "0102030405AA")]
    out = any_site.export("--to", "party", kind="dsrc")
    keys = set(opened_by_openssl(any_site, out).values())
    assert len(keys) == 11
    assert_custody(trace, keys, any_site.folder, out, json.dumps(shown))
    assert calls(trace, "C_Decrypt") == []
