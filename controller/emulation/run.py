"""A whole run on real packets, summed up."""

import logging
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from controller.client.rest import Client
from controller.emulation.live_scenario import for_emulation
from controller.emulation.measurements import TABLES, Emulation
from controller.emulation.request_traffic import RequestTraffic
from controller.emulation.slot_runner import SlotRunner
from controller.emulation.tempo import Tempo, choose_tempo
from controller.engine.simulation import loaded, summarise
from controller.errors import InputError
from controller.lab.lifecycle import StartedLab, start_lab
from controller.lab.requirements import require_lab_machine, require_room
from controller.model.scenario import Scenario
from controller.policies.registry import create_policy
from controller.state_folder.home import Home

TRACE_NAME = "trace.jsonl"
# A simulation waits for its policy however long that takes, and so must the run that is to decide the same.
_PLAN_SECONDS = 1e6
_log = logging.getLogger(__name__)


class Spectator:
    """Is told how far a run is."""

    def starting(self, tempo: Tempo) -> None: ...

    def started(self, lab: StartedLab) -> None: ...

    def played(self, slot: int) -> None: ...


def emulate(
    scenario: Scenario,
    output: str | os.PathLike[str] | None = None,
    *,
    rate_scale: float | None = None,
    slot_seconds: float | None = None,
    shaping: bool = True,
    home: str | os.PathLike[str] | None = None,
    port: int = 0,
) -> Emulation:
    """Runs the scenario's slots in a lab, with traffic for every admitted request. It needs root.

    Writes the trace, the report and the tables if a folder is named.
    """
    folders = (None if path is None else Path(path).absolute() for path in (output, home))
    return run_emulation(
        loaded(scenario), *folders, rate_scale=rate_scale, slot_seconds=slot_seconds, shaping=shaping, port=port
    )


def run_emulation(
    scenario: Scenario,
    output: Path | None = None,
    home: Path | None = None,
    *,
    rate_scale: float | None = None,
    slot_seconds: float | None = None,
    shaping: bool = True,
    port: int = 0,
    spectator: Spectator | None = None,
) -> Emulation:
    for name, value in (("rate_scale", rate_scale), ("slot_seconds", slot_seconds)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value:g}")
    scenario, spectator = for_emulation(scenario), spectator or Spectator()
    create_policy(scenario)
    require_lab_machine()
    require_room(len(scenario.infrastructure.network.nodes), len(scenario.infrastructure.servers))
    if output:
        _make_folder(output)
        _spare_other_tables(output)
    tempo = choose_tempo(scenario, rate_scale, slot_seconds)
    scenario = replace(scenario, rate_scale=tempo.rate_scale)
    spectator.starting(tempo)
    with (
        _paused_lab(scenario, home, tempo, shaping, port) as lab,
        closing(RequestTraffic(lab.home, scenario)) as sending,
    ):
        spectator.started(lab)
        client = Client(lab.home)
        slot_runner = SlotRunner(scenario, tempo.slot_seconds, client, sending)
        results = slot_runner.run(spectator.played)
        simulation = summarise(results, output / TRACE_NAME if output else None)
        requests, drops = sending.finish(), client.get("drops")["drops"]
    if slot_runner.undone:
        _log.warning(
            "The network did not follow the plan of slot %d, so a simulation may differ.", slot_runner.undone[0]
        )
    run = Emulation(
        **vars(simulation),
        **tempo._asdict(),
        shaping=shaping,
        datapath=lab.datapath,
        delay_method=lab.delay_method,
        request_rows=requests,
        slot_rows=tuple(slot_runner.slot_rows()),
        load_rows=tuple(slot_runner.loads),
        move_rows=tuple(slot_runner.moves),
        drops=tuple(drops),
    )
    if output:
        from controller.emulation.report import write_findings

        write_findings(run, scenario, output)
    return run


@contextmanager
def _paused_lab(scenario: Scenario, home: Path | None, tempo: Tempo, shaping: bool, port: int) -> Iterator[StartedLab]:
    with ExitStack() as stack:
        folder = home or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chainshift-")))
        yield stack.enter_context(
            start_lab(
                Home(folder),
                scenario,
                slot_seconds=tempo.slot_seconds,
                plan_seconds=_PLAN_SECONDS,
                port=port,
                paused=True,
                shaping=shaping,
            )
        )


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another output folder") from None


def _spare_other_tables(folder: Path) -> None:
    """A scenario may well read its own `requests.csv` or `loads.csv` from there."""
    for name, columns in TABLES.items():
        if (path := folder / name).is_file():
            with open(path, encoding="utf-8", errors="replace") as file:
                start = ",".join(columns[:3])
                if file.read(len(start)) != start:
                    raise InputError(
                        f"{path} is not from an emulation, and would be lost; choose another output folder"
                    )
