"""Issues a second and their latency, with 16 keep-alive stations. scripts/bench calls run()."""
import json
import os
import selectors
import socket
import ssl
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

STATIONS = 16
ISSUES = 8000
BODY = b'{"generate": {"format": "oms", "profile": "B"}, "batch": "line"}'


@dataclass
class Station:
    link: ssl.SSLSocket
    asked: float = 0.0
    received: bytes = b""

    def ask(self, number: int) -> None:
        self.asked, self.received = time.perf_counter(), b""
        self.link.sendall(b"POST /v1/devices/%s/issue HTTP/1.1\r\nHost: localhost\r\n"
                          b"Content-Length: %d\r\n\r\n%s" % (device(number).encode(), len(BODY), BODY))

    def has_answer(self) -> bool:
        """A JSON body ends with a line feed, and has no other."""
        more = self.link.recv(16384)
        self.received += more
        whole = self.received.endswith(b"}\n")
        if not more or (whole and b'"wrapped"' not in self.received):
            raise RuntimeError(f"the service answered {self.received!r}")
        return whole


def device(number: int) -> str:
    """Scattered over the range, so that new keys fall between the stored ones."""
    return f"7DIN00{number * 61_803_399 % 10**8:08}"


def prepare(keysluice: list[str], env: dict[str, str], work: Path, stored: int) -> None:
    def call(*words: str) -> bytes:
        return subprocess.run(words, env=env, cwd=work, check=True, capture_output=True).stdout

    call(*keysluice, "init")
    call(*keysluice, "identity", "create", "server", "--type", "p256", "--use", "sign",
         "--subject", "CN=localhost")
    (work / "server.crt").write_bytes(call(*keysluice, "identity", "cert", "server"))
    call(*keysluice, "kek", "create", "line", "--type", "aes")
    for n in range(STATIONS):
        call("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-subj", f"/CN=s{n}", "-keyout", f"s{n}.key", "-out", f"s{n}.crt")
        call(*keysluice, "peer", "add", f"s{n}", f"s{n}.crt", "--role", "station", "--kek", "line")
    if stored > 0:
        (work / "meters.txt").write_text("\n".join(sorted(map(device, range(stored)))))
        call(*keysluice, "generate", "--format", "oms", "--devices", "meters.txt")


def syncs_a_second(work: Path) -> float:
    with (work / "sync").open("wb", buffering=0) as file:
        start = time.perf_counter()
        for _ in range(200):
            file.write(bytes(4096))
            os.fdatasync(file.fileno())
        return 200 / (time.perf_counter() - start)


def connect(work: Path, port: int, n: int) -> Station:
    context = ssl.create_default_context(cafile=work / "server.crt")
    context.load_cert_chain(work / f"s{n}.crt", work / f"s{n}.key")
    plain = socket.create_connection(("127.0.0.1", port), timeout=60)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Station(context.wrap_socket(plain, server_hostname="localhost"))


def drive(stations: list[Station], numbers: range) -> list[float]:
    """Each station asks for a new device as soon as it has its answer. Gives the waits."""
    waits: list[float] = []
    todo = iter(numbers)
    with selectors.DefaultSelector() as selector:
        for station in stations:
            selector.register(station.link, selectors.EVENT_READ, station)
            station.ask(next(todo))
        while len(waits) < len(numbers):
            ready = selector.select(60)
            if not ready:
                raise RuntimeError("the service does not answer")
            for station in (key.data for key, _ in ready):
                if station.has_answer():
                    waits.append(time.perf_counter() - station.asked)
                    if (number := next(todo, None)) is not None:
                        station.ask(number)
    return waits


def wait_for_port(log: Path) -> int:
    for _ in range(600):
        if log.read_text().endswith("\n"):
            return int(json.loads(log.read_text())["url"].rpartition(":")[2])
        time.sleep(0.05)
    raise RuntimeError("the service does not start")


def run(keysluice: list[str], env: dict[str, str], work: Path, stored: int) -> dict[str, float]:
    """Makes a vault under `work` with `stored` keys. Each issue then generates a new key."""
    work = work.resolve() / f"line-{stored}"
    work.mkdir(parents=True)
    env = {"KEYSLUICE_PIN": "bench-pin", **env, "KEYSLUICE_VAULT": str(work / "vault")}
    prepare(keysluice, env, work, stored)
    syncs = syncs_a_second(work)
    serve = [*keysluice, "serve", "--listen", "127.0.0.1:0", "--identity", "server"]
    with (work / "log").open("w") as log, subprocess.Popen(
            serve, env=env, stdout=subprocess.DEVNULL, stderr=log) as service:
        try:
            port = wait_for_port(work / "log")
            stations = [connect(work, port, n) for n in range(STATIONS)]
            drive(stations, range(stored + ISSUES, stored + ISSUES + STATIONS))
            start = time.perf_counter()
            waits = sorted(drive(stations, range(stored, stored + ISSUES)))
            seconds = time.perf_counter() - start
        finally:
            service.terminate()
    return {"issues_per_second": ISSUES / seconds, "p99_ms": 1000 * waits[ISSUES * 99 // 100],
            "syncs_per_second": syncs}
