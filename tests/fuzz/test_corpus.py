"""Replays each fuzzer's corpus. Under ASan and UBSan, any fault ends the program."""
import pytest

from support import BUILD, ROOT, environment, tool


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/fuzz/corpus").iterdir()), ids=lambda p: p.name)
def test_the_corpus_replays(folder):
    inputs = sorted(folder.iterdir())
    assert inputs
    assert tool(BUILD / f"fuzz-{folder.name}", *inputs, env=environment()) == b"replayed %d\n" % len(inputs)
