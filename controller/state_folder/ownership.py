"""Root runs the plug-ins that a state folder names, so no other user may be able to change what it holds."""

import os
import shlex
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from controller.errors import InputError


def check_ownership(folder: Path) -> None:
    """A folder that does not exist yet is judged by those above it."""
    if fault := next(_faults(folder), None):
        raise InputError(
            f"the state folder {folder} is not safe, since chainshift runs the plug-ins named in it: {fault}, "
            "or set CHAINSHIFT_HOME to a folder of your own"
        )


def _faults(folder: Path) -> Iterator[str]:
    users, groups = {0, os.geteuid()}, {os.getegid()}
    real = Path(os.path.realpath(folder))
    # Whoever has called sudo is trusted with the way there, which often leads through their home folder.
    caller, callers_group = (_numbers(name) for name in ("SUDO_UID", "SUDO_GID"))

    def on_the_way(path: Path) -> Iterator[str]:
        for step in _way_to(path):
            # A sticky folder, such as /tmp, lets nobody replace what is another's.
            is_sticky = _mode(step) & stat.S_ISVTX
            yield from _faults_of(step, users | caller, 0 if is_sticky else 0o022, groups | callers_group)

    yield from on_the_way(folder)
    yield from _faults_of(real, users, 0o022, set())
    # Those who cannot enter the folder cannot use a file's permissions.
    reachable = (_mode(real) & 0o011) << 1
    with suppress(OSError):
        for entry in sorted(real.iterdir()):
            yield from _faults_of(entry, users, reachable, groups)
            if entry.is_symlink():
                yield from on_the_way(entry)
                # What is missing could be made by whoever may write to the folder above it.
                target = Path(os.path.realpath(entry))
                target = next(path for path in (target, *target.parents) if os.path.lexists(path))
                if not target.is_char_device():
                    yield from _faults_of(target, users, reachable if target.is_relative_to(real) else 0o022, groups)


def _way_to(path: Path) -> list[Path]:
    """Every folder and link that decides where the path leads."""
    way: dict[Path, None] = {}
    waiting = [path.absolute()]
    for name in waiting:
        for step in (Path(os.path.realpath(part.parent), part.name) for part in (*name.parents[::-1], name)):
            if step not in way and os.path.islink(step):
                waiting.append(step.parent / step.readlink())
            way[step] = None
    return [step for step in way if step != Path(os.path.realpath(path))]


def _faults_of(path: Path, users: set[int], forbidden: int, groups: set[int]) -> Iterator[str]:
    try:
        status = path.lstat()
    except OSError:
        return
    quoted = shlex.quote(str(path))
    if status.st_uid not in users:
        cure = f"chown -h {os.geteuid()} {quoted}"
        yield f"another user ({status.st_uid}) owns {path}. If you trust what it holds, run `{cure}`"
    if status.st_gid in groups:
        forbidden &= ~stat.S_IWGRP
    if status.st_mode & forbidden and not stat.S_ISLNK(status.st_mode):
        yield f"other users can write to {path}. If you trust what it holds, run `chmod go-w {quoted}`"


def _mode(path: Path) -> int:
    try:
        return path.stat().st_mode
    except OSError:
        return 0


def _numbers(variable: str) -> set[int]:
    text = os.environ.get(variable, "")
    return {int(text)} if text.isdecimal() else set()
