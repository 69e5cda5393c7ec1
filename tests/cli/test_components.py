"""`kek combine` and `kek create --components`."""
import random

import pytest
from custody import assert_custody, leaks
from terminal import CLEAR, Terminal, kcv, xor

A, B, C = (random.Random(seed).randbytes(32) for seed in range(3))


def files(vault, *parts):
    paths = [vault.file(f"part{i}.hex", part.hex()) for i, part in enumerate(parts)]
    return [word for path in paths for word in ("--component-file", path)]


def test_the_kek_is_the_xor_of_its_components(any_vault):
    for kind, size in [("aes", 16), ("aes", 32), ("3des", 16), ("3des", 24)]:
        parts = [part[:size] for part in (A, B, C)]
        result = any_vault.json("kek", "combine", f"{kind}{size}", "--type", kind, "--components", 3,
                                "--kcv", kcv(xor(*parts), kind), *files(any_vault, *parts))
        assert (result["kcv"], result["bits"]) == (kcv(xor(*parts), kind), 8 * size)
        assert [c["kcv"] for c in result["components"]] == [kcv(part, kind) for part in parts]


def test_the_whole_key_is_never_on_the_host(vault):
    trace = vault.spy()
    done = vault.run("kek", "combine", "k", "--type", "aes", *files(vault, A, B, C))
    assert_custody(trace, [xor(A, B, C), xor(A, B)], vault.folder, done.stdout, done.stderr)


def test_components_that_hide_nothing_are_refused(vault):
    other_parity = xor(A[:16], b"\x01" * 16)
    for kind, parts, why in [
        ("aes", (A, B, A), "equal to component 1"),
        ("aes", (A, bytes(32)), "all zero"),
        ("aes", (A, B, xor(A, B)), "together they are all zero"),
        ("aes", (C, A, B, xor(A, B)), "one custodian knows the key"),
        ("aes", (A, B[:16]), "must have 64"),
        ("3des", (A[:16], other_parity), "equal to component 1"),
        ("3des", (A[:16], b"\x01" * 16), "all zero"),
    ]:
        assert why in vault.refused("kek", "combine", "k", "--type", kind, *files(vault, *parts))
    assert kcv(xor(A, B)) in vault.refused("kek", "combine", "k", "--type", "aes", "--kcv", "000000",
                                           *files(vault, A, B))


def test_wrong_usage(vault):
    combine = ("kek", "combine", "k", "--type", "aes", "--components")
    assert "2 to 9" in vault.refused(*combine, 1, status=2)
    assert "not 2 times" in vault.refused(*combine, 3, *files(vault, A, B), status=2)
    assert "terminal" in vault.refused(*combine, 2, status=2)
    assert "terminal" in vault.refused("kek", "create", "k", "--type", "aes", "--components", 2,
                                       status=2)


def test_a_token_without_xor_is_refused_before_anyone_types(new_vault):
    screen = Terminal(new_vault("softhsm"), "kek", "combine", "k", "--type", "aes",
                      "--components", 2).end(1)
    assert "CKM_XOR_BASE_AND_DATA" in screen and "Custodian" not in screen


def test_a_custodian_may_retry_but_not_for_ever(vault):
    terminal = Terminal(vault, "kek", "combine", "k", "--type", "aes", "--components", 2)
    terminal.component(1, A.hex(), kcv(A))
    for typed in (A.hex(), "00" * 32, B.hex()[:-1], B.hex()[:-1] + "g", ""):
        terminal.answer(r"Component 2 of 2 \(not shown\): ", typed)
    screen = terminal.end(1)
    assert "refused 5 times" in screen and leaks([A, B[:16]], screen) == []
    assert vault.json("kek", "list") == []


@pytest.mark.parametrize("kind", ["aes", "3des"])
def test_each_new_component_is_shown_alone_and_its_copy_checked(vault, kind):
    terminal = Terminal(vault, "kek", "create", "k", "--type", kind, "--components", 2)
    first, first_kcv = terminal.copy_down()
    terminal.answer("from your copy", first[::-1].hex())
    assert terminal.copy_down() == (first, first_kcv)
    terminal.answer("from your copy", first.hex())
    second, second_kcv = terminal.copy_down()
    terminal.answer("from your copy", "")
    pages = terminal.end().split(CLEAR)
    assert (first_kcv, second_kcv) == (kcv(first, kind), kcv(second, kind))
    assert vault.json("kek", "list")[0]["kcv"] == kcv(xor(first, second), kind)
    assert max(page.count("Check value") for page in pages) == 1 and "Check value" not in pages[-1]
    assert leaks([first, second], vault.folder, vault.dump()) == []
    assert kind == "aes" or all(bin(byte).count("1") % 2 for byte in first + second)


def test_ctrl_c_takes_the_component_off_the_screen(vault):
    terminal = Terminal(vault, "kek", "create", "k", "--type", "aes", "--components", 2)
    terminal.answer("you alone can see the screen: ", "")
    terminal.wait("press Enter: ")
    terminal.child.sendintr()
    assert "Check value" not in terminal.end(1).split(CLEAR)[-1]
    assert vault.json("kek", "list") == []
