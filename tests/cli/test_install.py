"""What `make install` gives: the library's face, the manual pages, completion and the demo."""
import re
import subprocess

import pytest

import oms_files as oms
from support import BUILD, LIBS, ROOT, SANITIZED, command, environment, tool

pytestmark = pytest.mark.skipif(SANITIZED, reason="the plain build is the one that is installed")


def test_the_library_exports_its_headers_functions_and_nothing_else():
    headers = "".join(path.read_text() for path in (ROOT / "include/keysluice").glob("*.h"))
    declared = set(re.findall(r"^KS_API [^;(]*?(\w+)[;(]", headers, re.MULTILINE))
    exported = {line.split()[-1] for line in tool("nm", "-D", "--defined-only", LIBS / "libkeysluice.so").decode().splitlines()}
    assert exported == declared == set((ROOT / "include/keysluice/keysluice.sym").read_text().split())
    assert all(name.startswith("ks_") for name in exported)


@pytest.mark.parametrize("name", ["keysluice", "libkeysluice.so", "keysluice-softhsm.so"])
def test_programs_are_hardened(name):
    elf = tool("readelf", "-W", "--file-header", "--segments", "--dynamic", "--dyn-syms", LIBS / name).decode()
    for mark in ("DYN (", "GNU_RELRO", "BIND_NOW", "__stack_chk_fail", "_chk@"):
        assert mark in elf
    assert re.search(r"GNU_STACK.* RW ", elf)


def test_the_command_dumps_no_core(utility):
    process = subprocess.Popen(["prlimit", "--core=unlimited", *command("inspect", "-")], stdin=subprocess.PIPE,
                               env=environment(), stderr=subprocess.DEVNULL)
    process.stdin.write(bytes(200000))  # more than a pipe holds, so it has begun to read
    process.stdin.flush()
    with open(f"/proc/{process.pid}/limits") as limits:
        assert re.search(r"Max core file size +0 +0 ", limits.read())
    process.communicate()


def test_an_installed_copy_builds_the_example_and_has_its_pages(utility, tmp_path):
    root, example = tmp_path / "root", tmp_path / "example"
    tool("make", "-C", BUILD, "install", f"DESTDIR={root}")
    prefix = root / "usr/local"
    flags = tool("pkg-config", "--define-prefix", "--cflags", "--libs", prefix / "lib/pkgconfig/keysluice.pc")
    tool("cc", "-std=c11", "-Wall", "-Werror", ROOT / "examples/import.c", "-o", example, *flags.decode().split())
    output = tool(example, utility.folder, utility.file("in.xml", oms.sign(oms.meters(1))), "maker",
                  env=environment(LD_LIBRARY_PATH=prefix / "lib"))
    assert output.decode() == f"oms/{oms.address(1)}/0/0 {oms.kcv(oms.secret(1))}\n"
    for page, word in (("man1/keysluice.1", b"identity set-cert"), ("man3/keysluice.3", b"ks_vault_clone")):
        assert word in tool("man", "-l", prefix / "share/man" / page, env={"LC_ALL": "C", "MANWIDTH": 200})


@pytest.mark.parametrize("line, wanted", [("ver", "verify"), ("--vault v peer re", "remove"),
                                          ("import f.xml --dry", "--dry-run"), ("kek import --hex", "--hex-file")])
def test_bash_completes_commands_and_options(line, wanted):
    script = (f"source {ROOT}/contrib/keysluice.bash; COMP_WORDS=({LIBS}/keysluice {line}); "
              f"COMP_CWORD={len(line.split())}; _keysluice; echo ${{COMPREPLY[*]}}")
    assert tool("bash", "-c", script, env=environment()).decode().split() == [wanted]


def test_the_demo_ends_with_matching_check_values():
    assert b"\nThe check values match.\n" in tool(ROOT / "scripts/demo", env=environment(KEYSLUICE=LIBS / "keysluice"))


def test_the_guide_to_integration_tests_works_as_printed(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "doc/integration-tests.md").read_text(), re.DOTALL)
    output = tool("bash", "-ec", f"cd {tmp_path}; PATH={LIBS}:$PATH\n" + "".join(blocks), env=environment())
    assert b"oms/7ABC0100000002/0/0" in output
    assert len(oms.open_with_openssl(tmp_path / "keys.xml", bytes(range(16)))) == 2
