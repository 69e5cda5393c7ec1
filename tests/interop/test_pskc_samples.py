"""Files by other software do what their manifest says, on each token."""
import json
import re

import pytest

from support import ALL_TOKENS, manifest, shared
from test_pskc_support import sites  # noqa: F401


def unlock_options(site, entry):
    """None if the token cannot even hold the KEK."""
    unlock, options = entry["unlock"], []
    if "kek" in unlock:
        done = site.run("kek", "import", "sample", "--type", unlock["kek_type"], "--hex-file",
                        site.file("kek", unlock["kek"]), status=(0, 1))
        if done.returncode != 0:
            assert site.token != "nss" and "camellia" in done.stderr.lower()
            return None
        options += ["--kek", "sample"]
    if "passphrase" in unlock:
        options += ["--passphrase-file", site.file("passphrase", unlock["passphrase"])]
    if "signer" in entry:
        site.run("peer", "add", "signer", shared("samples", "pskc", entry["signer"]))
        options += ["--from", "signer"]
    return options + (["--allow", ",".join(entry["allow"])] if entry["allow"] else [])


def assert_keys(site, wanted):
    """Keys with no Id in the file get one that ends with their position."""
    if not wanted:
        assert site.json("list", "--all") == []
        return
    found = {(key.serial, re.sub(r"^[0-9a-f]{16}-", "#", key.id)):
             (key.secret.hex() if key.secret else None, key.counter) for key in site.exported()}
    assert found == {(key["serial"], key["id"] or f"#{position}"): (key["secret"], key["counter"])
                     for position, key in enumerate(wanted, 1)}


@pytest.mark.parametrize("entry", manifest("pskc"))
@pytest.mark.parametrize("token", ALL_TOKENS)
def test_sample_does_what_the_manifest_says(sites, token, entry):
    site = sites(token)
    options = unlock_options(site, entry)
    if options is None:
        assert entry["expect"] != "ok"
        return
    done = site.run("--json", "import", shared("samples", "pskc", entry["file"]), *options,
                    status=1 if entry["expect"] == "refuse" else (0, 1))
    if done.returncode == 0:
        assert_keys(site, entry["keys"])
        return
    error = json.loads(done.stdout)["error"]
    if entry["expect"] == "ok":
        assert token == "softhsm", error
        assert re.search(r"CBC|PBKDF2|HMAC|RFC 5649", error["message"]), error
        assert "token" in error["message"]
    elif entry["why"].startswith("pre-RFC"):
        assert "draft" in error["message"]
    else:
        assert site.json("list", "--all") == []
