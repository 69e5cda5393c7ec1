"""The service when it is killed or stopped, loses its token, or finds the disk full."""
import concurrent.futures
import json
import random
import resource
import signal
import sqlite3
import time

import pytest

from line_support import GENERATE, NO_ANSWER, Service, din, enrol, equip, kcv, unwrap, wait_for

DEVICES = [din(n) for n in range(1000)]


def ask_for_all(service, name, received):
    """A station that retries. Stations take the devices in nearly the same order, so they meet."""
    shuffle = random.Random(name)
    client = service.client(name)
    for device in sorted(DEVICES, key=lambda d: int(d[6:]) + shuffle.uniform(0, 8)):
        for _ in range(1000):
            try:
                status, answer = client.issue(device)
                break
            except NO_ANSWER:
                client.close()
                time.sleep(0.05)
        else:
            pytest.fail("the service did not come back")
        assert status in (200, 409), answer
        if status == 200:
            received.append((device, name, kcv(unwrap(answer["keys"][0]))))


def test_eight_stations_race_while_the_service_is_killed(vault):
    names, received = [f"press-{n}" for n in range(8)], []
    equip(vault)
    for name in names:
        enrol(vault, name, "station", "--kek", "line")
    with Service(vault) as service, concurrent.futures.ThreadPoolExecutor(8) as pool:
        stations = [pool.submit(ask_for_all, service, name, received) for name in names]
        for mark in 150, 400, 700:
            wait_for(lambda: len(received) >= mark)
            service.process.kill()
            service.process.wait()
            service.start()
        for station in stations:
            station.result()
    assert sorted(received) == [(k["device"], k["station"], k["kcv"]) for k in vault.json("list")]
    assert len(received) == len(DEVICES)
    assert len({name for _, name, _ in received}) > 1
    audited = {(e["detail"]["device"], e["actor"]) for e in vault.json("audit", "list")
               if e["action"] == "issue"}
    assert audited == {(device, name) for device, name, _ in received}
    assert vault.json("audit", "verify")["valid"]


def assert_outage_and_recovery(service, begin, end):
    client = service.client("station")
    first = client.issue(din(1))
    assert first[0] == 200
    begin()
    assert client.issue(din(2))[0] == 503
    assert client.call("GET", "/v1/health")[0] == 503
    end()
    assert client.issue(din(1)) == first
    assert client.issue(din(2), {})[0] == 404
    assert service.client("auditor").ok("GET", "/v1/health")["status"] == "ok"
    assert service.vault.json("audit", "verify")["valid"]


def test_a_lost_token_gives_503_until_it_is_back(vault):
    gone = vault.home / "gone"
    with Service(equip(vault), env=vault.faults(GONE_FILE=gone)) as service:
        assert_outage_and_recovery(service, gone.touch, gone.unlink)


def test_a_disk_that_takes_no_more_gives_503_until_it_does(vault):
    with Service(equip(vault)) as service:
        def limit(size):
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE,
                             (size, resource.RLIM_INFINITY))

        assert_outage_and_recovery(service, lambda: limit(8192),
                                   lambda: limit(resource.RLIM_INFINITY))


def test_sigterm_finishes_what_is_in_flight(vault):
    with Service(equip(vault)) as service:
        client, idle = service.client("station"), service.client("auditor")
        client.ok("GET", "/v1/health")
        writer = sqlite3.connect(vault.folder / "vault.db", isolation_level=None)
        writer.execute("BEGIN IMMEDIATE")
        client.request("POST", f"/v1/devices/{din(1)}/issue", json.dumps(GENERATE))
        assert idle.ok("GET", "/v1/keys")["keys"] == []
        service.process.send_signal(signal.SIGTERM)
        wait_for(lambda: service.log("stopping"))
        with pytest.raises(ConnectionRefusedError):
            service.client("station").connect()
        writer.close()
        status, answer = client.answer()
        assert service.process.wait(30) == 0
    assert (status, answer["keys"][0]["kcv"]) == (200, vault.json("list")[0]["kcv"])


def test_stations_are_served_during_an_export_and_after_its_client_left(vault):
    equip(vault).run("generate", "--format", "oms", "--devices",
                     vault.file("meters.txt", "\n".join(DEVICES)))
    with Service(vault, env=vault.faults(DELAY_US=300)) as service:
        operator, station = service.client("operator"), service.client("station")
        station.ok("GET", "/v1/health")
        operator.request("POST", "/v1/exports", '{"all": true, "format": "pskc", "kek": "line"}')
        assert station.issue(din(5), {})[0] == 200
        operator.close()
        wait_for(lambda: len(service.log("request")) == 3)
        assert service.log("request")[-1]["path"] == "/v1/exports"
        assert station.issue(din(6), {})[0] == 200
