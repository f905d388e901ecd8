"""Writes what an emulation found: its tables as CSV, and one page that needs no other file."""

from base64 import b64encode
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from statistics import fmean, median

from jinja2 import Environment, StrictUndefined

from controller import __version__
from controller.emulation.generator.messages import FRAME_BYTES
from controller.emulation.measurements import TABLES, TOLERANCE_TEXT, Emulation, LoadRow, RequestRow, delay_counts
from controller.emulation.plots import plots
from controller.emulation.tempo import FRAME_MEGABITS
from controller.files import write_csv, write_text
from controller.model.scenario import Scenario

PAGE_NAME = "report.html"
_ROWS_SHOWN = 25


def write_findings(run: Emulation, scenario: Scenario, folder: Path) -> None:
    tables = run.request_rows, run.slot_rows, run.load_rows, run.move_rows
    for (name, columns), rows in zip(TABLES.items(), tables, strict=True):
        write_csv(folder / name, columns, rows)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["figure"] = _figure
    template = environment.from_string(files(__package__).joinpath("findings.html").read_text(encoding="utf-8"))
    drops = Counter[tuple[str, str]]()
    for row in run.drops:
        drops[row["reason"], row.get("instance") or row["at"]] += row["packets"]
    pauses = [move.pause_ms for move in run.move_rows if move.packets_buffered]
    page = template.render(
        run=run,
        scenario=scenario,
        version=__version__,
        frame_bytes=FRAME_BYTES,
        shown=_ROWS_SHOWN,
        tolerance=TOLERANCE_TEXT,
        delay_counts=delay_counts(run),
        pauses=pauses,
        median_pause=median(pauses) if pauses else None,
        images={name: b64encode(image).decode() for name, image in plots(run).items()},
        requests=sorted(run.request_rows, key=_trouble, reverse=True),
        loads=sorted(_mean_loads(run.load_rows), key=lambda row: (-(row[5] or 0), -row[3])),
        frame_rate=FRAME_MEGABITS / run.rate_scale / run.slot_seconds,
        drops=drops.most_common(),
    )
    # A policy's file name need not be valid Unicode.
    write_text(folder / PAGE_NAME, page.encode(errors="replace").decode())


def _trouble(row: RequestRow) -> tuple[int, float]:
    return row.lost + row.reordered + row.duplicated, (row.measured_delay or 0) - (row.planned_delay or 0)


def _mean_loads(rows: Sequence[LoadRow]) -> Iterator[tuple[str, str, float | None, float, float, float | None]]:
    """Each link and instance with its limit, its mean loads, and the highest share of the limit that was planned."""
    grouped = defaultdict(list)
    for row in rows:
        grouped[row.kind, row.name, row.limit].append(row)
    for (kind, name, limit), own in grouped.items():
        peak = 100 * max(row.planned for row in own) / limit if limit else None
        yield kind, name, limit, fmean(row.planned for row in own), fmean(row.measured for row in own), peak


def _figure(value: object) -> object:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else value
