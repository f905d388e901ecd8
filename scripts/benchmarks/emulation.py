"""A whole `emulate` of 200 slots on GEANT, against `simulate`. Run as a module, it takes a scenario and a folder."""

import json
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import chainshift
from controller.emulation.measurements import delay_counts
from controller.emulation.run import Spectator, run_emulation
from controller.lab.supervisor_link import read_lab
from scripts.benchmarks.machine import lab_processes, resident_mb, stolen_seconds
from scripts.benchmarks.siblings import sibling

SLOTS_BETWEEN_READINGS = 20


def proportional_mb(pid):
    return int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) * 1024 / 1e6


class Memory(Spectator):
    """The most that this process and the lab's have held together. `resident` counts a shared page for each."""

    resident = proportional = 0.0

    def started(self, lab):
        self._supervisor = read_lab(lab.home)["supervisor_pid"]

    def played(self, slot):
        if (slot + 1) % SLOTS_BETWEEN_READINGS == 0:
            sizes = []
            for pid in (os.getpid(), *lab_processes(self._supervisor)):
                with suppress(OSError, IndexError):
                    sizes.append((resident_mb(pid), proportional_mb(pid)))
            self.resident = max(self.resident, sum(size for size, _ in sizes))
            self.proportional = max(self.proportional, sum(size for _, size in sizes))


def admissions(trace):
    return [json.loads(line)["admitted"] for line in trace.read_text().splitlines()]


def run(file=None, output=None):
    scenario, memory = chainshift.load_scenario(file) if file else sibling("scaling-horizon", 0), Memory()
    with tempfile.TemporaryDirectory() as scratch:
        folder, started, stolen = Path(output or scratch), time.monotonic(), stolen_seconds()
        emulation = run_emulation(scenario, folder, spectator=memory)
        seconds, stolen = time.monotonic() - started, stolen_seconds() - stolen
        chainshift.simulate(scenario, Path(scratch, "simulated.jsonl"))
        agrees = admissions(folder / "trace.jsonl") == admissions(Path(scratch, "simulated.jsonl"))
    counts = ("admitted", "migrations", "packets_sent", "packets_lost", "packets_reordered", "late_slots")
    excess = [row.measured_delay - row.planned_delay for row in emulation.request_rows if row.measured_delay]
    return {
        **{key: getattr(emulation, key) for key in ("rate_scale", "slot_seconds", *counts)},
        "admits_as_simulated": agrees,
        "share_near_planned_delay": round(delay_counts(emulation)[1] / emulation.admitted, 4),
        "median_excess_delay_ms": round(median(excess), 2),
        "seconds": round(seconds, 1),
        "stolen_seconds": round(stolen, 1),
        "resident_mb": round(memory.resident),
        "proportional_mb": round(memory.proportional),
    }


if __name__ == "__main__":
    print(json.dumps(run(*sys.argv[1:]), indent=2))
