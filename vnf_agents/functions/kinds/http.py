"""Reads the heads of HTTP/1 messages, as far as filtering requests and finding the next message need."""

import re
from typing import NamedTuple

FIELD = rb"[!#-'*+.0-9A-Z^-z|~-]+:[^\0\r\n]*"
_FIELDS = re.compile(rb"(?:%s\r?\n)*" % FIELD)
# Some servers split the line at any white space, in which Python counts 1C to 1F.
_REQUEST_LINE = re.compile(rb"([A-Za-z_-]{1,20}) ([^\0\s\x1c-\x1f]+) HTTP/1\.([0-9])\r?\n")
_STATUS_LINE = re.compile(rb"HTTP/1\.([0-9]) ([1-5][0-9][0-9])(?: [^\r\n]*)?\r?\n")
_ABSOLUTE = re.compile(rb"[A-Za-z]+://(?:[\w.~%:!$&'()*+,;=-]*@)?([^/?]+)(.*)")
_HOST = re.compile(rb"((?:[\w-]+\.)*[\w-]+|\[[0-9A-Fa-f:.]+\]|)\.?(?::[0-9]*)?")
_DECISIVE = (b"host", b"content-length", b"transfer-encoding")

_SPACE = rb"[\s\x1c-\x1f\x85\xa0]"
_KNOWN_METHOD = re.compile(rb"%s*(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|TRACE|CONNECT|PRI)%s" % (_SPACE, _SPACE))
_VERSION = re.compile(rb"%sHTTP/" % _SPACE, re.IGNORECASE)
_PLAINLY_A_REQUEST = re.compile(rb"[!-~]{0,32}%s++(?:[/*]|[A-Za-z]{0,32}:)" % _SPACE)
# nginx and Apache take a method and a scheme of any length, in a line of at most this.
_LONGEST_LINE = 8192
_METHOD, _SCHEME = rb"(?:[!-~]{0,32}|[!#-'*+.0-9A-Z^-z|~-]++)", rb"(?:[A-Za-z][A-Za-z0-9+.-]*+)?"
_LIKE_A_REQUEST = re.compile(rb"%s(?:\Z|%s++(?:[/*]|%s(?::|\Z)))" % (_METHOD, _SPACE, _SCHEME))
_FIRST_LINE = re.compile(rb"%s*+([^\n]*)(\n?)" % _SPACE)


class AmbiguousError(Exception):
    """A server might read these bytes differently from us."""


class Request(NamedTuple):
    method: str
    hosts: tuple[str, ...]  # the target's and the Host field's, since servers differ in which they believe
    target: bytes  # as sent, without a scheme and host
    length: int | None  # of the body; None if it is chunked
    upgrade: bool


class Response(NamedTuple):
    status: int
    length: int | None
    delimited: bool  # otherwise a body ends with the connection
    upgrade: bytes


def is_http(text: bytes) -> bool | None:
    """Whether a connection that begins like this speaks HTTP. None if it is too early to say."""
    line = _FIRST_LINE.match(text)
    assert line
    if _KNOWN_METHOD.match(text) or _VERSION.search(line[1]):
        return True
    pattern = _LIKE_A_REQUEST if len(line[1]) <= _LONGEST_LINE else _PLAINLY_A_REQUEST
    return None if pattern.match(line[1]) and not line[2] else False


def check_unfinished(head: bytes) -> None:
    """A server may take an odd line for the end of the head, and act before we have judged."""
    end = head.rfind(b"\n") + 1
    if b"\r" in head[end:-1]:
        raise AmbiguousError
    if end and not ((line := _REQUEST_LINE.match(head)) and _FIELDS.fullmatch(head, line.end(), end)):
        raise AmbiguousError


def read_request(head: bytes) -> Request:
    line = _REQUEST_LINE.match(head)
    if line is None:
        raise AmbiguousError
    fields = _fields(head, line.end())
    method, target, length = line[1].decode(), line[2], _length(fields, line[3])
    hosts = [fields[b"host"]] if b"host" in fields else []
    if method == "CONNECT":
        if length != 0:
            raise AmbiguousError
        hosts, target = [target, *hosts], b""
    elif absolute := _ABSOLUTE.fullmatch(target):
        hosts, target = [absolute[1], *hosts], absolute[2]
    elif not target.startswith(b"/") and target != b"*":
        raise AmbiguousError
    return Request(method, tuple(map(_host, hosts)) or ("",), target, length, b"upgrade" in fields)


def read_response(head: bytes) -> Response:
    line = _STATUS_LINE.match(head)
    if line is None:
        raise AmbiguousError
    fields = _fields(head, line.end())
    length = _length(fields, line[1])
    delimited = length is None or b"content-length" in fields
    return Response(int(line[2]), length, delimited, fields.get(b"upgrade", b"").lower())


def _fields(head: bytes, start: int) -> dict[bytes, bytes]:
    end = head.rfind(b"\n", 0, -1) + 1
    if not _FIELDS.fullmatch(head, start, end):
        raise AmbiguousError
    fields = {}
    for line in head[start:end].splitlines():
        name, _, value = line.partition(b":")
        name = name.lower()
        usual = name.replace(b"_", b"-")  # CGI and its heirs cannot tell the two apart
        if usual in _DECISIVE and (name != usual or name in fields):
            raise AmbiguousError
        fields[name] = value.strip(b" \t")
    return fields


def _length(fields: dict[bytes, bytes], minor_version: bytes) -> int | None:
    if (coding := fields.get(b"transfer-encoding")) is not None:
        if coding.lower() != b"chunked" or b"content-length" in fields or minor_version == b"0":
            raise AmbiguousError
        return None
    length = fields.get(b"content-length", b"0")
    if not length.isdigit() or len(length) > 15:
        raise AmbiguousError
    return int(length)


def _host(text: bytes) -> str:
    if found := _HOST.fullmatch(text):
        return found[1].decode().lower()
    raise AmbiguousError
