"""What comes before the lab."""

from unittest.mock import Mock

import pytest

import chainshift
from controller.emulation.live_scenario import for_emulation
from controller.emulation.measurements import RequestRow
from controller.emulation.tempo import choose_tempo
from controller.errors import InputError
from controller.files import write_csv
from tests.controller.experiments.running import call, write_scenario
from tests.eventful import EVENTFUL


def with_requests(*requests, **fields):
    listed = [EVENTFUL["requests"][0] | {"id": f"r{number}"} | each for number, each in enumerate(requests)]
    return chainshift.scenario_from_data(EVENTFUL | {"events": [], "requests": listed, "policy": "scaling"} | fields)


def test_no_two_matches_clash_and_each_keeps_its_port_where_it_can():
    scenario = with_requests(
        {"match": "tcp:80", "arrival": 2},
        {"match": "tcp:80-90", "duration": 2},
        {"match": "udp:80", "arrival": 1},
        {"match": ["tcp:22", "udp:53"]},
        {"match": "icmp"},
    )
    matches = [demand.request.match and str(demand.request.match) for demand in for_emulation(scenario).demands]
    assert matches == ["udp:80", "udp:80", None, "udp:53", None]


@pytest.mark.parametrize("rehearsal_seconds", [60, 0])
def test_the_rate_scale_suits_the_busiest_slot_even_if_that_is_not_rehearsed(monkeypatch, rehearsal_seconds):
    monkeypatch.setattr("controller.emulation.tempo._unit_seconds", lambda: 1e-6)
    monkeypatch.setattr("controller.emulation.tempo._REHEARSAL_SECONDS", rehearsal_seconds)
    flat, peaked = (choose_tempo(with_requests({"rate": [1e3, 1e3, top]}), None, 2) for top in (1e3, 1e5))
    assert flat.rate_scale == pytest.approx(100 * peaked.rate_scale) and flat.slot_seconds == 2
    assert choose_tempo(with_requests({"rate": 1e-3}, rate_scale=0.5), None, None).rate_scale == 0.5
    assert choose_tempo(with_requests(), None, None).rate_scale == 1


def test_a_scenarios_own_table_is_not_overwritten_but_an_earlier_result_is(tmp_path, monkeypatch):
    for check in ("require_lab_machine", "require_room"):
        monkeypatch.setattr(f"controller.emulation.run.{check}", lambda *_: None)
    monkeypatch.setattr("controller.emulation.run.choose_tempo", Mock(side_effect=InterruptedError))
    (tmp_path / "requests.csv").write_text("id,source,destination,rate,chain\nweb,a,c,1,fw\n")
    scenario = chainshift.scenario_from_data(EVENTFUL | {"requests": "requests.csv"}, tmp_path)
    with pytest.raises(InputError, match=r"requests\.csv is not from an emulation"):
        chainshift.emulate(scenario, tmp_path)
    write_csv(tmp_path / "requests.csv", RequestRow._fields, [])
    with pytest.raises(InterruptedError):
        chainshift.emulate(scenario, tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["emulate", "--rate-scale", 0], "--rate-scale must be a number above 0"),
        (["emulate", "--policy", "none"], "there is no policy"),
        (["compare", "--slot-seconds", 1], "add --live"),
        (["compare", "--live", "--jobs", 2], "one lab at a time"),
    ],
)
def test_bad_input_is_refused_before_a_lab_starts(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        call(*words, write_scenario(tmp_path), "--output", tmp_path / "output")
    assert not (tmp_path / "output").exists()
