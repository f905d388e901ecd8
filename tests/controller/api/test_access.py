"""The guards, on a controller without a network and on a replay. Neither needs root."""

import json
import re
import stat
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from controller.api.access import LARGEST_BODY
from tests.controller.api.calls import SQUARE, Api, asking, lone_controller, replaying
from tests.running_lab import wait_until


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with lone_controller(tmp_path_factory.mktemp("lone")) as lab:
        yield lab


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    with replaying(SQUARE, tmp_path_factory.mktemp("replay")) as run:
        yield run


@pytest.fixture(params=["controller", "replay"])
def api(request):
    return request.getfixturevalue(request.param).api


def test_it_listens_on_loopback_alone(api):
    port = f"{urlsplit(api.url).port:04X}"
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    assert [row[1] for row in rows if row[1].endswith(f":{port}") and row[3] == "0A"] == [f"0100007F:{port}"]


def test_only_its_owner_reads_the_token(controller):
    assert stat.S_IMODE(controller.home.api_token.stat().st_mode) == 0o600
    assert controller.api.token not in controller.home.contact.read_text()


def test_every_route_needs_the_token(controller):
    paths = controller.api.get("openapi.json")["paths"]
    routes = [(method.upper(), path.replace("{name}", "x")) for path in paths for method in paths[path]]
    assert len(routes) > 20
    for method, path in [*routes, ("GET", "/api/v1/openapi.json"), ("GET", "/metrics"), ("GET", "/api/v1/none")]:
        reply = controller.api.send(method, path, headers={"Authorization": None})
        assert (reply.status, reply.headers["WWW-Authenticate"].split()[0]) == (401, "Bearer"), path


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer {short}", "Bearer {token}x", "Basic {token}", "Bearer é"])
def test_a_wrong_token_is_refused(api, header):
    reply = api.send("GET", "topology", headers={"Authorization": header.format(token=api.token, short=api.token[:-1])})
    assert reply.status == 401
    assert "token" in reply.message


def test_a_token_elsewhere_than_in_its_header_is_refused(api):
    headers = {"Authorization": None, "Cookie": f"token={api.token}"}
    assert api.send("GET", f"topology?token={api.token}", headers=headers).status == 401


def test_the_dashboard_is_open_and_holds_no_secret(api):
    page = api.send("GET", "/", headers={"Authorization": None})
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    linked = re.findall(r'(?:src|href)="([^"]+)"', page.body.decode())
    assert "libraries/d3.js" in linked
    for path in ["", *linked]:
        reply = api.send("GET", f"/{path}", headers={"Authorization": None})
        assert reply.status == 200
        assert api.token.encode() not in reply.body


@pytest.mark.parametrize("path", ["../pages.py", "..%2Fpages.py", "%2e%2e%2fpages.py", "..%252Fpages.py", "%00"])
def test_no_file_outside_the_dashboard_is_served(api, path):
    assert api.send("GET", f"/dashboard/{path}").status == 404


@pytest.mark.parametrize("host", ["evil.example", "localhost.evil.example", "192.0.2.1", "x@localhost", "[", ""])
@pytest.mark.parametrize("path", ["/", "topology"])
def test_an_unknown_host_header_is_refused(api, host, path):
    reply = api.send("GET", path, headers={"Host": host})
    assert reply.status == 403
    assert "Host" in reply.message


def test_a_tunnel_from_another_port_works(api):
    assert api.send("GET", "topology", headers={"Host": "localhost:9", "Origin": "http://localhost:9"}).status == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://evil.example"},
        {"Origin": "http://127.0.0.1:9"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
@pytest.mark.parametrize("method", ["GET", "OPTIONS"])
def test_other_origins_are_refused_even_with_the_token(api, headers, method):
    reply = api.send(method, "topology", headers=headers)
    assert reply.status == 403
    assert "Access-Control-Allow-Origin" not in reply.headers


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer guess"}, 401),
        ({"Host": "evil.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_the_shortcut_to_the_status_keeps_the_guards(controller, headers, status):
    first, again = (controller.api.send("GET", "status") for _ in range(2))
    assert (first.json.keys(), set(first.headers)) == (again.json.keys(), set(again.headers))
    assert [controller.api.send("GET", "status", headers=headers).status for _ in range(2)] == [status] * 2


@pytest.mark.parametrize("chunked", [False, True])
def test_bodies_have_a_size_limit(controller, chunked):
    def post(size):
        body = b"{}".ljust(size)
        return controller.api.send("POST", "requests", iter([body]) if chunked else body)

    assert post(LARGEST_BODY).status == 422
    assert post(LARGEST_BODY + 1).status == 413
    assert "KiB" in post(4 * LARGEST_BODY).message


@pytest.mark.parametrize(
    "body", [b"{", b"[]", b'"{}"', b"\xff\xfe", b"[" * 100_000, b"", b'{"id": "\\ud800"}'], ids=len
)
def test_a_bad_body_gets_a_message(controller, body):
    reply = controller.api.send("POST", "requests", body)
    assert reply.status in (400, 422)
    assert reply.message
    assert reply.json["error"]["exit_status"] == 2


def test_nothing_can_name_a_program_a_plug_in_or_a_file(controller, tmp_path):
    witness, plug_in, rates = tmp_path / "ran", tmp_path / "plug_in.py", tmp_path / "rates.csv"
    plug_in.write_text(f"open({str(witness)!r}, 'w')\nclass X: pass\n")
    rates.write_text("rate\n31337\n")
    code = f"{plug_in}:X"
    attempts = [
        ("requests", asking("x", chain=[code])),
        ("requests", asking("x", chain=[{"kind": code}])),
        ("requests", asking("x", chain=[], template=str(plug_in))),
        ("requests", asking("x", rate={"trace": str(rates)})),
        ("requests", asking("x", rate=str(rates))),
        ("requests", asking("x", policy=code)),
        ("requests", asking("x", functions={"fw": {"kind": code}})),
        ("requests", asking("x", config={"command": ["touch", str(witness)]})),
        (f"requests?policy={code}", asking("x")),
        ("instances/fw-1/migrate", {"server": "west", "mode": code}),
        ("traffic", {"request": "web", "arguments": [f"--samples={witness}"]}),
        ("traffic", {"request": "web", "seconds": f"1 --samples={witness}"}),
    ]
    for path, body in attempts:
        reply = controller.api.send("POST", path, body)
        assert reply.status in (400, 422), body
        assert "31337" not in reply.message
    assert not witness.exists()


def test_the_fields_that_the_api_takes_are_these(controller):
    """Before you add one here, make sure that it can name neither a program nor a file."""
    document = controller.api.get("openapi.json")
    schemas = document["components"]["schemas"]

    def fields(part):
        for name in re.findall(r"#/components/schemas/(\w+)", json.dumps(part)):
            assert schemas[name]["additionalProperties"] is False
            yield from schemas[name]["properties"]
            yield from fields(schemas[name])

    operations = [operation for path in document["paths"].values() for operation in path.values()]
    taken = {field for operation in operations for field in fields(operation.get("requestBody"))}
    taken |= {parameter["name"] for operation in operations for parameter in operation.get("parameters", ())}
    assert taken <= {
        *("id", "source", "destination", "rate", "chain", "template", "max_delay", "arrival", "duration", "payment"),
        *("splittable", "match", "elastic", "min", "max", "idle_timeout", "wait", "dry_run"),
        *("components", "arcs", "from", "to", "input", "output"),
        *("name", "after", "limit", "state", "server", "mode", "between", "request", "packets_per_second", "seconds"),
        *("at", "before", "count", "snap_length", "number", "address", "protocol", "port", "source_port", "switches"),
    }


def test_event_streams_are_limited_and_freed_when_their_readers_leave(controller):
    def status_of_another():
        with controller.api.open("GET", "events/stream") as response:
            return response.status

    with ExitStack() as streams:
        for _ in range(100):
            assert streams.enter_context(controller.api.open("GET", "events/stream")).status == 200
        assert status_of_another() == 503
    wait_until(lambda: status_of_another() == 200, interval=0.2)


def test_status_shows_what_is_missing_before_the_network_is_there(controller):
    status = controller.status()
    assert (status["ready"], status["slot"]) == (False, -1)
    assert status["missing"] == ["switch a", "switch b", "switch c", "switch d"]


@pytest.mark.parametrize(("path", "body"), [("links/down", {"between": ["a", "b"]}), ("traffic", {"request": "web"})])
def test_a_network_that_is_not_our_lab_gets_no_cuts_and_no_traffic(controller, path, body):
    reply = controller.api.send("POST", path, body)
    assert reply.status == 409
    assert "chainshift up" in reply.message


def test_on_a_wildcard_address_the_url_works_and_hosts_are_still_checked(tmp_path):
    with lone_controller(tmp_path, "--listen", "0.0.0.0") as lab:
        assert urlsplit(lab.api.url).hostname == "127.0.0.1"
        assert lab.api.get("status")["api_url"] == lab.api.url
        other_address = Api(lab.api.url.replace("127.0.0.1", "127.0.0.2"), lab.api.token)
        assert other_address.send("GET", "status").status == 200
        for host in ("evil.example", "0.0.0.0", "127.0.0.3"):
            assert other_address.send("GET", "status", headers={"Host": host}).status == 403
