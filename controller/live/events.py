"""What has happened, for people and for the event stream."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, takewhile
from operator import attrgetter
from typing import Any

from controller.live.tasks import Notifier

_KEPT = 2000
# One large slot brings thousands of these. They are kept apart, so that they push out no move or failure.
_PLENTIFUL = frozenset({"admitted", "rejected", "ended", "degraded", "restored", "function"})
_log = logging.getLogger("chainshift")


@dataclass(frozen=True, slots=True)
class Event:
    number: int
    time: float
    kind: str
    text: str
    details: dict[str, Any]
    warning: bool = False


class EventLog:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.latest = 0
        self.listeners: list[Callable[[Event], None]] = []
        self._plentiful: deque[Event] = deque(maxlen=_KEPT)
        self._others: deque[Event] = deque(maxlen=_KEPT)
        self._added = Notifier()

    def add(self, kind: str, text: str, level: int = logging.INFO, /, **details: Any) -> None:
        self.latest += 1
        self.counts[kind] += 1
        event = Event(self.latest, time.time(), kind, text, details, level >= logging.WARNING)
        (self._plentiful if kind in _PLENTIFUL else self._others).append(event)
        for listener in self.listeners:
            listener(event)
        _log.log(level, "%s: %s", kind, text if text.isprintable() else ascii(text))
        self._added.notify()

    def warn(self, kind: str, text: str, /, **details: Any) -> None:
        self.add(kind, text, logging.WARNING, **details)

    def after(self, number: int, wait: float = 0.0) -> list[Event]:
        """The kept events past `number`, waiting up to `wait` seconds for one."""
        self._added.wait_for(lambda: self.latest > number, wait)
        news = (
            takewhile(lambda event: event.number > number, reversed(kept)) for kept in (self._plentiful, self._others)
        )
        return sorted(chain(*news), key=attrgetter("number"))
