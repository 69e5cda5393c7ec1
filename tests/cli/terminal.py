"""Runs the command on a pseudo-terminal, and keeps all that the screen showed."""
import io

import pexpect
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from support import command, environment

CLEAR = "\x1b[H\x1b[2J\x1b[3J"


def kcv(key, kind="aes"):
    cipher = {"aes": algorithms.AES, "3des": algorithms.TripleDES}
    return Cipher(cipher[kind](key), modes.ECB()).encryptor().update(bytes(16))[:3].hex().upper()


def xor(*parts):
    whole = 0
    for part in parts:
        whole ^= int.from_bytes(part, "big")
    return whole.to_bytes(len(parts[0]), "big")


class Terminal:
    def __init__(self, vault, *args, **env):
        program, *rest = command(*args)
        self.child = pexpect.spawn(program, rest, env=environment(**{**vault.env, **env}),
                                   encoding="utf-8", timeout=120)
        self.child.delaybeforesend = None
        self.child.logfile_read = self.log = io.StringIO()

    def wait(self, pattern):
        self.child.expect(pattern)
        return self.child.match

    def answer(self, pattern, text):
        match = self.wait(pattern)
        self.child.sendline(text)
        return match

    def component(self, number, text, check_value, reply="yes"):
        self.answer(rf"Component {number} of \d \(not shown\): ", text)
        self.answer(rf"Check value: {check_value}\. Is that right\? \[yes/no\]: ", reply)

    def copy_down(self):
        """Plays a custodian who is shown a component. Gives it, and its check value."""
        self.answer("you alone can see the screen: ", "")
        shown = self.answer(r"(?s)of \d: ([0-9A-F ]+)\s+Check value: (\w{6}).*press Enter: ", "")
        return bytes.fromhex(shown[1]), shown[2]

    def end(self, status=0):
        """Waits for the exit, and gives the screen's text."""
        self.child.expect(pexpect.EOF)
        self.child.close()
        assert self.child.exitstatus == status, self.log.getvalue()
        return self.log.getvalue()
