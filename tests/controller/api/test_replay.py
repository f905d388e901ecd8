import json
import subprocess
import sys

import pytest
import yaml

from controller.api.recording import Recording
from controller.errors import InputError
from controller.scenario.loading import load_scenario
from tests.controller.api.calls import replaying
from tests.shared_files import ROOT


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    scenario = yaml.safe_load((ROOT / "examples/scaling.yaml").read_text())
    with replaying(scenario, tmp_path_factory.mktemp("replay"), "--public-name", "talks.example.org") as run:
        yield run


def test_each_slot_is_as_the_trace_has_it(replay):
    for line in map(json.loads, replay.trace.read_text().splitlines()):
        status = replay.api.get(f"slots/{line['slot']}")["status"]
        assert (status["instances"], status["segments"]) == (line["instances"], line["segments"])
    assert status["rejected"] == line["rejected"] != {}
    assert replay.api.send("GET", f"slots/{line['slot'] + 1}").status == 404


def test_its_totals_are_those_of_the_simulation(replay):
    first = replay.api.get("slots?limit=2")
    rest = replay.api.get(f"slots?after={first['next']}")
    assert [figures["slot"] for figures in first["items"] + rest["items"]] == [0, 1, 2]
    assert rest["next"] is None
    for name, total in rest["items"][-1]["totals"].items():
        assert total == pytest.approx(replay.totals[name])


def test_a_change_of_server_is_told_as_a_move(replay):
    moves = [event["details"] for event in replay.api.get("slots/1")["events"] if event["kind"] == "move_finished"]
    assert moves == [{"instances": [{"instance": "fw-a", "origin": "upper", "target": "middle"}]}]


@pytest.mark.parametrize(("name", "status"), [("talks.example.org", 200), ("other.example.org", 403)])
def test_a_proxy_may_offer_it_under_its_public_name_alone(replay, name, status):
    assert replay.api.send("GET", "slots/0", headers={"Host": name, "Origin": f"https://{name}"}).status == status


def test_it_loads_neither_eventlet_nor_ryu():
    code = "import sys, controller.cli, controller.api.replay; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "controller.api.recording" in modules
    assert not {"eventlet", "os_ken", "ryu", "mininet"} & set(modules)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('{"version": 1, "slot": 1', "{oops", "line 2: .*simulate --trace"),
        ('"version": 1', '"version": 2', "line 1: it has version 2"),
        ('"slot": 1', '"slot": 7', "line 2: it has slot 7 where 1"),
        ('"rate": 5.0', '"rate": "fast"', r"line 1: .*segments\[0\].rate"),
        ('"middle"', '"moon"', "line 2: fw-a is 'fw' on 'moon'.*give the scenario"),
        ('"stock"', '"stocks"', "line 2: the scenario has no request 'stocks'"),
        ('"request": "web"', '"request": "voice"', "line 1: request 'voice' is served"),
        ('"north", "hub"', '"north", "depot"', "line 1: web stage 1 uses a link that does not exist"),
    ],
)
def test_a_trace_that_does_not_fit_is_explained(replay, tmp_path, old, new, complaint):
    spoilt = tmp_path / "spoilt.jsonl"
    spoilt.write_text(replay.trace.read_text().replace(old, new))
    with pytest.raises(InputError, match=complaint):
        Recording(spoilt, load_scenario(replay.scenario))


@pytest.mark.parametrize("content", [None, b"", b"\xff\x00"])
def test_a_file_that_is_no_trace_is_bad_input(replay, tmp_path, content):
    path = tmp_path / "trace.jsonl"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=r"trace\.jsonl"):
        Recording(path, load_scenario(replay.scenario))
