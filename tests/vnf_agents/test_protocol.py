"""A real agent behind its listener, with a socket pair for a data interface."""

import asyncio
import inspect
import random
import socket
import tempfile
from collections import Counter
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import msgspec
import pytest

from vnf_agents.agent import Agent
from vnf_agents.listener import Listener
from vnf_agents.offloads import CARD_HEADER, FINISHED
from vnf_agents.peers import read_message
from vnf_agents.wire import handshake, labels, messages, tags
from vnf_agents.wire.tables import (
    CaptureSpec,
    FunctionSpec,
    Give,
    HandoverSpec,
    Hold,
    HopSpec,
    RequestTable,
    StageSpec,
    Tap,
)

KEY = b"secret"
OLD, NEW = labels.hop_label(1, 0, False), labels.hop_label(2, 0, False)
TABLE = RequestTable(
    "r",
    "10.0.1.1",
    "10.0.2.1",
    [StageSpec(0, "f", labels.ALL_BUCKETS, "10.192.0.1")],
    [HopSpec(label, 0, "f-1", labels.ALL_BUCKETS, b"tunnel", b"onward") for label in (OLD, NEW)],
    HandoverSpec(2, [Tap(OLD[:5] + b"\1", 1, "east", NEW)], [Hold(NEW, (NEW,))], [Give((OLD,), "east", b"t", 0, 1)]),
)
CONFIGURE = messages.Configure({"f": FunctionSpec(("nat",), {})}, {}, {"f-1": "f"}, [TABLE], whole=True)
CARD_HEADERS = [FINISHED, FINISHED, CARD_HEADER.pack(1, 1, 54, 8, 34, 16)]


@asynccontextmanager
async def running_agent(send=lambda *_: None):
    inside, wire = socket.socketpair(type=socket.SOCK_DGRAM)
    inside.setblocking(False)
    port = SimpleNamespace(socket=inside, send=send, counters=Counter(), count_overflow=lambda: None, mtu=1500)
    agent = Agent("east", port, KEY)
    failures = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    with inside, wire, tempfile.TemporaryDirectory() as folder:
        server = await Listener(agent, "east", KEY).start(f"unix:{folder}/agent")
        task = asyncio.create_task(agent.run())
        yield f"{folder}/agent", wire
        assert not task.done() and not failures
        task.cancel()
        server.close()


async def connect(path, key=KEY, name="east", role=handshake.CONTROLLER):
    reader, writer = await asyncio.open_unix_connection(path)
    introduction, proof = handshake.introduce(key, name, await reader.readexactly(handshake.GREETING_BYTES), role)
    writer.write(introduction)
    handshake.confirm(proof, await reader.read(handshake.PROOF_BYTES))
    return reader, writer


async def call(streams, command):
    streams[1].write(messages.framed(messages.Call(999, command)))
    while True:
        notice = messages.decode_notice(await asyncio.wait_for(read_message(streams[0]), 20))
        if getattr(notice, "number", None) == 999:
            return notice


def asynchronous(test):
    def run(**arguments):
        asyncio.run(test(**arguments))

    run.__signature__ = inspect.signature(test)
    return run


@pytest.mark.parametrize("wrong", [{"key": b"guess"}, {"name": "west"}])
@asynchronous
async def test_a_caller_without_the_key_or_the_right_name_is_turned_away(wrong):
    async with running_agent() as (path, _):
        controller = await connect(path)
        with pytest.raises(handshake.HandshakeError):
            await connect(path, **wrong)
        assert (await call(controller, messages.Ping())).error is None


@asynchronous
async def test_another_agent_cannot_give_the_controllers_commands():
    async with running_agent() as (path, _):
        with pytest.raises(ConnectionError):
            await call(await connect(path, role=handshake.PEER), CONFIGURE)
        assert (await call(await connect(path), messages.Inspect())).result.instances == {}


@pytest.mark.parametrize(
    "function", [FunctionSpec(("/nowhere/code.py:Evil",), {}), FunctionSpec(("program",), {"command": ["true"]})]
)
@asynchronous
async def test_a_command_cannot_name_code_that_the_agent_was_not_started_with(function):
    async with running_agent() as (path, _):
        answer = await call(await connect(path), msgspec.structs.replace(CONFIGURE, functions={"f": function}))
        assert "scenario" in answer.error


@asynchronous
async def test_end_markers_are_repeated_until_the_controller_stops_them():
    frames = asyncio.Queue()
    async with running_agent(frames.put_nowait) as (path, _):
        controller = await connect(path)
        await call(controller, CONFIGURE)
        await call(controller, messages.Cut("r"))
        for _ in range(3):
            assert labels.read_signal(await asyncio.wait_for(frames.get(), 20))[1] == labels.END
        assert (await call(controller, messages.StopMarkers("r"))).error is None
        sent = frames.qsize()
        # The agent shares this loop, so a repeat would be due first however slow the machine is.
        await asyncio.sleep(0.3)
        assert frames.qsize() == sent


@pytest.mark.parametrize("seed", range(4))
@asynchronous
async def test_damaged_messages_and_frames_never_crash_or_hang_it(seed):
    chance = random.Random(seed)
    commands = [
        CONFIGURE,
        messages.Cut("r", 0.001),
        messages.Review("r"),
        messages.StopMarkers("r"),
        messages.Release("r", 2, NEW, (3, 0, 0)),
        messages.Absorb("r", 2, 0, b"\x93\x90\x90\x00"),
        messages.Restore("r", 0, 1, [b"\x93\x90\x90\x00"]),
        messages.Relay(NEW, labels.primer_frame(b"tunnel", OLD, labels.WHOLE)),
        messages.Inspect(True),
        messages.Count("run", [1]),
        messages.Capture([CaptureSpec(1, "r", False, 100)]),
    ]
    frames = [
        labels.signal_frame(b"tunnel", OLD, kind, b"\0\0\0\2\0\1") for kind in (labels.END, labels.PROBE, labels.PRIMER)
    ]
    for tag in (tags.PORTLESS, tags.QUESTION):
        frames += [
            b"tunnel" + tags.tag_label(tag) + labels.primer_frame(b"tunnel", OLD, form)[12:] for form in labels.FORMS
        ]
    frames.append(b"tunnel" + OLD + labels.primer_frame(b"tunnel", OLD, labels.WHOLE)[12:])

    def damaged(data):
        data = bytearray(data[: chance.choice([len(data)] * 4 + [chance.randrange(1, len(data))])])
        for _ in range(chance.randint(0, 3)):
            data[chance.randrange(len(data))] = chance.choice([0, 1, 0x90, 0xC0, 0xFF, chance.randrange(256)])
        return bytes(data)

    async with running_agent() as (path, wire):
        for _ in range(400):
            controller = await connect(path)
            assert (await call(controller, CONFIGURE)).error is None
            body = damaged(msgspec.msgpack.encode(messages.Call(1, chance.choice(commands))))
            controller[1].write(len(body).to_bytes(4) + body)
            wire.send(damaged(chance.choice(CARD_HEADERS)) + damaged(chance.choice(frames)))
            with suppress(ConnectionError):
                await call(controller, messages.Ping())
            controller[1].close()
