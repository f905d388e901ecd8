import pytest

from tests.vnf_agents.functions.frames import ACK, FIN, SYN, answer, back, moved, send, stage, tcp, udp

RULES = {"rules": [{"action": "deny", "host": "*.ads.test"}, {"action": "deny", "path": "/admin"}]}
FINE = b"GET /index HTTP/1.1\r\nHost: shop.test\r\n\r\n"
ADMIN = b"GET /admin HTTP/1.1\r\nHost: shop.test\r\n\r\n"
FIRST = 2**32 - 20


def connected(config=RULES):
    proxy = stage("proxy", config)
    assert send(proxy, tcp(seq=FIRST - 1, flags=SYN))
    return proxy


def delivered(proxy, stream, size, start=0):
    """How many bytes reach the server."""
    for at in range(0, len(stream), size):
        if not send(proxy, tcp(seq=FIRST + start + at, data=stream[at : at + size])):
            return at
    return len(stream)


@pytest.mark.parametrize("size", [1, 7, 1400])
@pytest.mark.parametrize(
    "request_",
    [
        ADMIN,
        b"\r\nGET //x/../%61dmin/users?a HTTP/1.0\n\n",
        b"GET / HTTP/1.1\r\nhOsT:  Big.ADS.test.:80\r\n\r\n",
        b"GET http://big.ads.test/ HTTP/1.1\r\nHost: shop.test\r\n\r\n",
        b"CONNECT big.ads.test:443 HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: shop.test\r\nHost: big.ads.test\r\n\r\n",
        b"POST / HTTP/1.1\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n",
        b"GET /admin\r\n",
        b"GET: /admin HTTP/1.1\r\n\r\n",
        b"GET http://shop.test/ HTTP/1.1\r\nHost: big.ads.test\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: big.ads.test:80:x\r\n\r\n",
        b"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n",
        b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\n",
        b"GET /admin HTTP/1.1\r\n\r\r",
        b"\x85GET /admin HTTP/1.1\r\n\r\n",
        b" GET  /admin HTTP/1.1\r\n\r\n",
        b"PROPFIND h2://x/ HTTP/1.1\r\nHost: x\r\n\r\n" + ADMIN,
        b"A" * 2000 + b" / HTTP/1.1\r\nHost: x\r\n\r\n" + ADMIN,
    ],
)
def test_a_denied_or_ambiguous_request_never_arrives_whole(request_, size):
    assert delivered(connected(), request_, size) < len(request_)


@pytest.mark.parametrize("size", [1, 7, 1400])
def test_every_request_on_a_connection_is_judged_and_bodies_are_not(size):
    post = b"POST /a HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s" % (len(ADMIN), ADMIN)
    chunked = b"PUT /b HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\nA: b\r\n\r\n" % (
        len(ADMIN),
        ADMIN,
    )
    stream, proxy = FINE + post + chunked + FINE, connected()
    assert delivered(proxy, stream, size) == len(stream)
    assert delivered(proxy, stream, size) == len(stream)
    assert delivered(proxy, ADMIN, size, len(stream)) < len(ADMIN)
    assert [event["text"] for event in proxy.take_events()] == [
        "allowed 10.0.1.1 GET shop.test/index",
        "allowed 10.0.1.1 POST /a",
        "allowed 10.0.1.1 PUT /b",
        "allowed 10.0.1.1 GET shop.test/index",
        "denied 10.0.1.1 GET shop.test/admin",
    ]


def test_a_request_split_across_a_move_is_judged():
    proxy = connected()
    assert delivered(proxy, ADMIN[:8], 99) == 8
    proxy = moved(proxy, "proxy", RULES)
    assert delivered(proxy, ADMIN[8:], 99, 8) == 0
    assert proxy.counters()["denied"] == 1


def test_bytes_sent_ahead_do_not_slip_through():
    proxy = connected()
    assert delivered(proxy, FINE[8:], 99, 8) == 0
    assert delivered(proxy, FINE, 8) == len(FINE)


def test_a_head_is_bounded():
    assert delivered(connected(), b"GET /" + b"a" * 40_000, 1400) < 17_000


def test_other_protocols_get_the_default_action():
    hello = b"\x16\x03\x01" + bytes(3000)
    assert delivered(connected(), hello, 1400) == len(hello)
    assert delivered(connected({"default": "deny"}), hello, 1400) == 0
    assert delivered(connected({"default": "deny", "ports": [8080]}), hello, 1400) == len(hello)
    assert send(connected({"default": "deny"}), udp())


@pytest.mark.parametrize(("status", "tunnel"), [(b"101 Switching Protocols", True), (b"200 OK", False)])
def test_only_the_server_opens_a_tunnel(status, tunnel):
    proxy, upgrade = connected(), b"GET /chat HTTP/1.1\r\nUpgrade: websocket\r\n\r\n"
    delivered(proxy, upgrade, 99)
    assert back(proxy, answer(tcp(), data=b"HTTP/1.1 " + status + b"\r\n\r\n"))
    assert bool(delivered(proxy, ADMIN, 99, len(upgrade))) == tunnel


def test_the_log_holds_no_control_codes():
    proxy = connected({})
    delivered(proxy, b"GET /\x1b[2J HTTP/1.1\r\n\r\n", 99)
    assert proxy.take_events()[0]["text"].endswith(r"/\x1b[2J")


@pytest.mark.parametrize(
    ("path", "allowed"),
    [(path, False) for path in ("/admin/..%2Fx", "/admin/../x", "/x/..%2fadmin", "/a%2Fb/%2e%2e/admin", "/x/..;/admin")]
    + [(path, False) for path in ("/x//../admin", "/x//../../admin", r"/x\..\admin", "//x/admin", "/%2561dmin")]
    + [(path, True) for path in ("/x/admin", "/x?/../admin", "/a/../b", "/go/http%3A%2F%2Fa.test%2Fadmin;id=1", "*")],
)
def test_a_path_is_denied_if_any_server_might_read_it_so(path, allowed):
    assert bool(delivered(connected(), f"GET {path} HTTP/1.1\r\n\r\n".encode(), 99)) == allowed


@pytest.mark.parametrize("prefix", ["/café menu/", "/caf%C3%A9%20menu/"])
def test_an_allowed_prefix_holds_only_what_stays_inside_it(prefix):
    config = {"default": "deny", "rules": [{"action": "allow", "path": prefix}]}
    for rest, allowed in ((b"a%2Fb", True), (b"a/../b", True), (b"..%2Fb", False), (b"%2e%2e", False)):
        assert bool(delivered(connected(config), b"GET /caf%c3%a9%20menu/" + rest + b" HTTP/1.1\n\n", 99)) == allowed


@pytest.mark.parametrize(
    "stream",
    [b"SSH-2.0-OpenSSH_9.2\r\n", b"x" * 20_000, b"say " + b"1" * 20_000, b"hello", b"temp 12:30 21.5;" * 2000],
    ids=len,
)
@pytest.mark.parametrize("size", [3, 1400])
def test_text_that_is_not_http_passes_and_ends(stream, size):
    proxy = connected()
    assert delivered(proxy, stream, size) == len(stream)
    assert send(proxy, tcp(seq=FIRST + len(stream), flags=FIN | ACK))
