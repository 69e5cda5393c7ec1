"""The custody rule, tested from outside: pkcs11-spy's trace, the vault, and every output."""
import base64
import re

import pytest

import custody
import oms_files as oms
from support import LIBS, tool


def test_no_key_shows_on_its_way_through(any_vault):
    vault, session, customer = oms.receiver(any_vault), oms.secret(50), oms.party("customer")
    vault.run("identity", "import", "inbox", vault.file("k", oms.party("utility").key_pem), "--use", "transport")
    vault.run("peer", "add", "customer", vault.file("c.crt", customer.pem))
    path = vault.file("in.xml", oms.sign(oms.document(
        oms.transport_key(session, oms.party("utility")) + oms.device(1)
        + oms.device(2, kek=session, info='<RetrievalMethod URI="#SessionKey"/>'))))
    trace, out = vault.spy(), vault.home / "out.xml"
    runs = [vault.run(*args) for args in (
        ["identity", "create", "signer", "--type", "p256", "--use", "sign"], ["inspect", path],
        ["verify", path], ["import", path], ["generate", "--format", "oms", "--device", oms.address(3)],
        ["list", "--json"], ["export", "--all", "--format", "oms", "--to", "customer", "-o", out],
        ["audit", "list", "--json"], ["audit", "verify"])]
    secrets = oms.open_with_openssl(out, private_key=vault.file("c.key", customer.key_pem))
    sent = re.search("CipherValue>([^<]+)", out.read_text())[1]
    keys = [*secrets.values(), session, oms.KEK, customer.key.decrypt(base64.b64decode(sent), oms.OAEP)]
    assert keys[:2] == [oms.secret(1), oms.secret(2)] and len(keys) == 6
    custody.assert_custody(trace, keys, vault.folder, out, *(r.stdout + r.stderr for r in runs))
    assert custody.calls(trace, "C_Verify") and not custody.calls(trace, "C_Decrypt")


def test_the_search_finds_a_key_that_crosses_the_interface(vault):
    trace = vault.spy()
    vault.kek("typed", oms.KEK)  # a person's KEK does go in by C_CreateObject
    with pytest.raises(AssertionError):
        custody.assert_custody(trace, [oms.KEK])


@pytest.mark.parametrize("spell", [bytes, lambda k: k.hex().encode(), lambda k: k.hex(":").upper().encode(),
                                   base64.b64encode, lambda k: base64.b64encode(b"x" + k + b"yz")])
def test_the_search_finds_a_key_planted_in_the_vault(utility, spell):
    assert custody.leaks([oms.secret(1)], utility.folder) == []
    with open(utility.folder / "vault.db", "ab") as database:
        database.write(spell(oms.secret(1)))
    assert custody.leaks([oms.secret(1)], utility.folder)


def symbols(path, which):
    return [line.split()[-1].split("@")[0] for line in tool("nm", "-D", which, path).decode().splitlines()]


FORBIDDEN = re.compile(r"EVP_(Encrypt|Decrypt|Cipher|CIPHER|Open|Seal|aes|des|camellia|KDF|MAC|Q_mac)"
                       r"|EVP_PKEY_(decrypt|derive|decapsulate|keygen|generate)|RSA_private_decrypt"
                       r"|ECDH_|AES_|DES_|HMAC|CMAC|PKCS5_|CMS_")


def test_the_library_links_no_cipher_key_agreement_or_decryption():
    for program in ("libkeysluice.so", "keysluice"):
        assert [s for s in symbols(LIBS / program, "-u") if FORBIDDEN.match(s)] == []
    assert any(FORBIDDEN.match(s) for s in symbols(LIBS / "keysluice-softhsm.so", "-u"))
