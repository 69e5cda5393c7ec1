"""`audit verify` against a database that was changed outside keysluice."""
import hashlib
import sqlite3
import struct
from contextlib import closing

import pytest

from support import Vault

ENTRIES = 5


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("audit") / "logged")
    vault.kek("safe", bytes(range(16)))
    for number in range(3):
        vault.run("generate", "--format", "oms", "--device", f"7DIN000000000{number}")
    return vault


@pytest.fixture
def vault(logged, tmp_path):
    return logged.copy(tmp_path / "copy")


def edit(vault, script):
    with closing(sqlite3.connect(vault.folder / "vault.db")) as db:
        db.executescript(script)


def chain(vault):
    """Each entry's hash, computed here."""
    previous = b""
    with closing(sqlite3.connect(vault.folder / "vault.db")) as db:
        rows = db.execute("SELECT seq, time, actor, action, detail FROM audit ORDER BY seq").fetchall()
    for seq, *texts in rows:
        previous = hashlib.sha256(
            b"audit\0" + struct.pack(">I", len(previous)) + previous + struct.pack(">Q", seq)
            + "".join(text + "\0" for text in texts).encode()).digest()
        yield previous.hex()


def test_an_intact_log_passes_with_its_head_and_with_an_earlier_one(vault):
    hashes = list(chain(vault))
    assert [entry["hash"] for entry in vault.json("audit", "list")] == hashes
    result = vault.json("audit", "verify", "--head", hashes[1].upper())
    assert (result["entries"], result["head"]) == (ENTRIES, hashes[-1])


@pytest.mark.parametrize("script, words", [
    *[(f"UPDATE audit SET {column} = {column} || ' ' WHERE seq = 3", "entry 3")
      for column in ("time", "actor", "action", "detail")],
    ("UPDATE audit SET actor = 'x' WHERE seq = 5", "entry 5"),
    ("DELETE FROM audit WHERE seq = 1", "entry 1 was removed"),
    ("DELETE FROM audit WHERE seq = 3", "entry 3 was removed"),
    ("DELETE FROM audit WHERE seq = 3; UPDATE audit SET seq = seq - 1 WHERE seq > 3", "entry 3"),
    ("UPDATE audit SET seq = -seq WHERE seq IN (3, 4); UPDATE audit SET seq = 7 + seq WHERE seq < 0",
     "entry 3"),
    ("INSERT INTO audit SELECT 6, time, actor, action, detail, hash, seal FROM audit WHERE seq = 5",
     "entry 6"),
    ("DELETE FROM audit", "empty"),
    ("UPDATE keys SET device = 'x' WHERE seq = 1", "oms/7DIN0000000000/"),
    ("UPDATE parties SET name = 'other'", "other"),
])
def test_a_change_is_found_and_named(vault, script, words):
    edit(vault, script)
    assert words in vault.refused("audit", "verify")


def test_a_chain_rebuilt_without_the_token_is_found(vault):
    edit(vault, "UPDATE audit SET actor = 'x' WHERE seq = 3")
    edit(vault, ";".join(f"UPDATE audit SET hash = x'{value}' WHERE seq = {seq}"
                         for seq, value in enumerate(chain(vault), 1)))
    assert "entry 3 does not match its seal" in vault.refused("audit", "verify")


def test_a_noted_head_shows_a_cut_off_tail(vault):
    head = vault.json("audit", "verify")["head"]
    edit(vault, f"DELETE FROM audit WHERE seq = {ENTRIES}")
    assert f"cut off after entry {ENTRIES - 1}" in vault.refused("audit", "verify", "--head", head)
    vault.run("rotate")
    assert "cut off" in vault.refused("audit", "verify", "--head", head)


def test_a_malformed_head_is_wrong_usage(vault):
    assert "64 hex digits" in vault.refused("audit", "verify", "--head", "abc", status=2)
