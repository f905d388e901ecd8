import sys

import pytest

from tests.controller.live.driving import RING, SERVERS, scripted_lab
from tests.controller.live.reports.counts import HERE

# Slow to start, so that packets wait for it through several audits.
LATE_SINK = "from socket import *; import time; time.sleep(1.5); s = socket(2, 2); s.bind(('', 8)); time.sleep(600)"
DIVERTING = """table ip t {
  chain divert { type nat hook prerouting priority dstnat; udp dport 8 redirect; }
  chain forward { type filter hook forward priority filter; udp dport 9 drop; }
}"""
TOPOLOGY = {"nodes": [*RING["nodes"], "f"], "links": [*RING["links"], {"between": ["c", "f"], "delay": 100}]}
REMOTE = {"name": "remote", "at": "f"}
FUNCTIONS = {
    "sink": {"kind": "program", "config": {"command": [sys.executable, "-c", LATE_SINK], "ruleset": DIVERTING}},
    "fw": {"kind": "firewall"},
    "deny": {"kind": "firewall", "config": {"default": "deny"}},
    "nat": {"kind": "nat"},
    "broken": {"kind": f"{HERE / 'functions.py'}:Broken"},
    "wrapped": {
        "kind": "program",
        "config": {"ruleset": "table ip t { chain c { type filter hook forward priority 0; udp dport 9 drop; }; }"},
    },
}


@pytest.fixture(scope="package")
def shared_lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    slow = {"kind": f"{HERE / 'functions.py'}:Slow", "config": {"flag": str(folder / "slow")}}
    with scripted_lab(FUNCTIONS | {"slow": slow}, folder, servers=[*SERVERS, REMOTE], topology=TOPOLOGY) as driver:
        driver.slow_flag = folder / "slow"
        yield driver


@pytest.fixture
def net(shared_lab):
    yield shared_lab
    shared_lab.clear()
