"""The custody test: searches traces, vaults and outputs for keys that the test knows."""
import base64
import re
from pathlib import Path


def traced_bytes(trace):
    """Every buffer that pkcs11-spy dumped, joined."""
    rows = re.findall(r"^ +[0-9A-F]{8}  ((?:[0-9A-F]{2} ){1,16})", trace, re.MULTILINE)
    return bytes.fromhex("".join(rows))


def spellings(key):
    yield key
    for text in (key.hex(), key.hex(" "), key.hex(":")):
        yield text.encode()
        yield text.upper().encode()
    for shift in range(3):  # base64 at each alignment, without the characters at its edges
        yield base64.b64encode(bytes(shift) + key)[4 if shift else 0:-4]


def leaks(keys, *places):
    """Where one of `keys` shows. A place is a file, a folder, text or bytes."""
    found = []
    for place in places:
        if isinstance(place, Path):
            files = [p for p in place.rglob("*") if p.is_file()] if place.is_dir() else [place]
            contents = [(str(p), p.read_bytes()) for p in files]
        else:
            contents = [("output", place.encode() if isinstance(place, str) else place)]
        for name, data in contents:
            data += traced_bytes(data.decode("latin-1"))
            found += [(name, key.hex()) for key in keys if any(s in data for s in spellings(key))]
    return found


def calls(trace, function):
    """The text of each call of one function in a pkcs11-spy trace."""
    blocks = re.split(r"^\d+: (?=C_)", trace.read_text(errors="replace"), flags=re.MULTILINE)
    return [block for block in blocks if block.startswith(function + "\n")]


def assert_custody(trace, keys, *places):
    """No key shows anywhere, and the trace has no read of a secret and no raw ECDH."""
    assert calls(trace, "C_Login"), "the commands did not go through the spy"
    assert leaks(keys, trace, *places) == []
    for call in calls(trace, "C_GetAttributeValue"):
        assert not re.search(r"CKA_(VALUE|PRIVATE_EXPONENT|PRIME_1)\s", call), call
    for call in calls(trace, "C_DeriveKey"):
        assert "CKD_NULL" not in call, call
    for function in ("C_UnwrapKey", "C_DeriveKey", "C_GenerateKey"):
        for call in calls(trace, function):
            assert re.search(r"CKA_SENSITIVE\s+True", call), call
