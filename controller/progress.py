"""Shows on standard error how far a long run is. A run that ends within a moment shows nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BEFORE_BAR = 1.5
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(work: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line now and then in a log. Call what it gives with the count that is done."""
    began, ended, done = time.monotonic(), threading.Event(), 0

    def advance(count: int) -> None:
        nonlocal done
        done = count

    def describe() -> str:
        return f"{work}: {f'{done:,} of {total:,}, ' if total else ''}{time.monotonic() - began:.0f} s"

    def write_lines() -> None:
        while not ended.wait(_SECONDS_BETWEEN_LINES):
            print(describe(), file=sys.stderr, flush=True)

    def draw_bar() -> None:
        if ended.wait(_SECONDS_BEFORE_BAR):
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

        with Progress(
            BarColumn(20),
            TextColumn("{task.description}", markup=False),
            *([TimeRemainingColumn()] if total else []),
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            speed_estimate_period=600,
        ) as bar:
            task = bar.add_task(describe(), total=total)
            while not ended.wait(0.25):
                bar.update(task, description=describe(), completed=done, refresh=True)

    shower = threading.Thread(target=draw_bar if sys.stderr.isatty() else write_lines, daemon=True)
    shower.start()
    try:
        yield advance
    finally:
        ended.set()
        shower.join()


def with_progress(steps: Iterable[T], work: str, total: int) -> Iterator[T]:
    with progress(work, total) as advance:
        for count, step in enumerate(steps, 1):
            advance(count)
            yield step
