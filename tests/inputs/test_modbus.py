import json
import selectors
import socket
import subprocess
import sys
import threading
import tomllib
from collections import defaultdict
from contextlib import ExitStack, contextmanager

import pytest

from edge_agent.config.inputs import parse_input
from edge_agent.protocols.modbus.poller import Pollers
from edge_agent.service.polling import poll_for
from tests.broker import PATIENCE, wait_for
from tests.plant import Bench, ModbusServer


@contextmanager
def polling(port, tags, more="", interval="20ms"):
    server = f'host = "127.0.0.1"\nport = {port}\ninterval = "{interval}"\n{more}'
    toml = f"[modbus]\n{server}\n[tags]\n{tags}"
    polls = []
    poll = poll_for(parse_input("a", tomllib.loads(toml)))
    pollers = Pollers([poll], lambda message: polls.append(json.loads(message.payload)))
    try:
        yield poll, polls
    finally:
        pollers.stop()


def test_types_and_word_orders_of_both_kinds_of_register():
    tags = """
        a = { holding = 0 }
        b = { holding = 1, type = "int16" }
        c = { holding = 2, type = "uint32" }
        d = { holding = 4, type = "int32", word_order = "little" }
        e = { input = 10, type = "float32" }
        f = { input = 12, type = "float32", word_order = "little" }
        g = { input = 20, type = "float32" }"""
    with ModbusServer() as server:
        server.set(
            holding={0: [0xFFFE, 0xFFFE, 0x8000, 0x0001, 0xFFFD, 0xFFFF]},
            inputs={10: [0x3FC0, 0x0000, 0x0000, 0xC2C8], 20: [0x7FC0, 0x0000]},
        )
        with polling(server.port, tags) as (_, polls):
            wait_for(lambda: polls)
    expected = {"a": 65_534, "b": -2, "c": 2**31 + 1, "d": -3, "e": 1.5, "f": -100, "g": None}
    assert polls[0] == expected
    assert set(server.requests) == {(3, 0, 6), (4, 10, 4), (4, 20, 2)}, "reads, and no gaps"


def test_long_run_of_registers_is_split_at_the_protocols_limit():
    tags = "\n".join(f't{n} = {{ holding = {2 * n}, type = "uint32" }}' for n in range(100))
    with ModbusServer() as server:
        server.set(holding={2 * n: [0, n] for n in range(100)})
        with polling(server.port, tags) as (_, polls):
            wait_for(lambda: polls)
    assert polls[0] == {f"t{n}": n for n in range(100)}


def test_refused_address_is_named_and_the_others_are_read():
    tags = "vib = { holding = 40001 }\ntemp = { holding = 1 }"
    with ModbusServer() as server, polling(server.port, tags) as (poll, polls):
        wait_for(lambda: polls)
        assert "vib (holding = 40001): it has no such address" in poll.problem
    assert polls[0] == {"vib": None, "temp": 0}


@pytest.mark.slow
def test_server_that_is_down_comes_up_and_restarts():
    server = ModbusServer()
    with polling(server.port, "vib = { holding = 0 }") as (poll, polls):
        for value in 1, 2:
            assert f"127.0.0.1:{server.port} cannot be read" in wait_for(lambda: poll.problem)
            server.set(holding={0: [value]})
            with server:
                wait_for(lambda value=value: {"vib": value} in polls)
                assert poll.problem is None


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n"])
def test_server_that_is_mute_or_speaks_something_else(answer):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with polling(port, "vib = { holding = 0 }", 'timeout = "0.2s"') as (poll, polls):
            connection, _ = server.accept()
            with connection:
                connection.sendall(answer)
                assert "no valid answer" in wait_for(lambda: poll.problem)
    assert not polls


def test_polls_between_two_ticks_of_the_meter_are_no_readings_and_no_faults():
    tags = "hours = { holding = 0 }\nvib = { holding = 1, scale = 0.5 }\ntemp = { holding = 2 }"
    bench = Bench(f'modbus.host = "plc"\n[tags]\n{tags}')
    assert bench.intake.topics == set()
    polls = [{"hours": hours, "vib": 3, "temp": 0} for hours in (1, 1, 1, 2)]
    assert [r for poll in polls for r in bench.send("$modbus/a", poll)] == [
        (1, 1.5, 0),
        (2, 1.5, 0),
    ]


def reply(connection, pdu):
    """Reply to one request, in a frame with its transaction and unit."""
    connection.settimeout(PATIENCE)
    request = connection.recv(12)
    connection.sendall(request[:4] + (len(pdu) + 1).to_bytes(2) + request[6:7] + pdu)


def test_server_that_hangs_up_between_polls_loses_none():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        port, problems = server.getsockname()[1], []
        with polling(port, "vib = { holding = 0 }", interval="0.4s") as (poll, polls):
            for value in 1, 2, 3:
                with server.accept()[0] as connection:
                    problems.append(poll.problem)
                    reply(connection, bytes([3, 2, 0, value]))
            wait_for(lambda: len(polls) == 3)
    assert problems == [None] * 3


def test_busy_server_gives_no_half_poll():
    tags = "hours = { holding = 0 }\nvib = { holding = 5 }"
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        with polling(server.getsockname()[1], tags) as (poll, polls), server.accept()[0] as line:
            reply(line, bytes([3, 2, 0, 1]))
            reply(line, bytes([0x83, 6]))
            assert "it is busy" in wait_for(lambda: poll.problem)
            for value in 2, 7:
                reply(line, bytes([3, 2, 0, value]))
            assert wait_for(lambda: polls) == [{"hours": 2, "vib": 7}]


def poll_of(port, host="127.0.0.1", timeout="3s"):
    server = {"host": host, "port": port, "interval": "50ms", "timeout": timeout}
    return poll_for(parse_input(f"a{port}", {"modbus": server, "tags": {"vib": {"holding": 0}}}))


def answer_with_own_port(listeners, done):
    with selectors.DefaultSelector() as selector, ExitStack() as lines:
        for listener in listeners:
            selector.register(listener, selectors.EVENT_READ, "listens")
        while not done.is_set():
            for key, _ in selector.select(0.05):
                line = key.fileobj
                if key.data:
                    selector.register(lines.enter_context(line.accept()[0]), selectors.EVENT_READ)
                else:
                    reply(line, bytes([3, 2]) + line.getsockname()[1].to_bytes(2))


def test_300_servers_share_one_thread_and_mute_ones_delay_no_other():
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(300)]
        ports, done = [server.getsockname()[1] for server in servers], threading.Event()
        plant = threading.Thread(target=answer_with_own_port, args=(servers[100:], done))
        plant.start()
        before, values = threading.active_count(), defaultdict(list)
        # The first hundred never answer, and their requests outlast the test.
        polls = [poll_of(port, timeout="1h") for port in ports]
        pollers = Pollers(polls, lambda one: values[one.topic].append(json.loads(one.payload)))
        stack.callback(pollers.stop)
        stack.callback(plant.join)
        stack.callback(done.set)
        wait_for(lambda: len(values) == 200 and all(len(one) > 1 for one in values.values()))
        assert threading.active_count() <= before + 1
        with socket.socket() as another:
            assert another.fileno() < 1024, "select must still be able to take a new socket"
    for port in ports[100:]:
        assert values[f"$modbus/a{port}"][:2] == [{"vib": port}] * 2


def test_host_name_is_resolved():
    with ModbusServer() as server:
        polls = []
        pollers = Pollers([poll_of(server.port, "localhost")], polls.append)
        try:
            assert json.loads(wait_for(lambda: polls)[0].payload) == {"vib": 0}
        finally:
            pollers.stop()


def test_pymodbus_that_cannot_be_imported_is_named_with_the_fix(tmp_path):
    (tmp_path / "pymodbus.py").write_text("raise AttributeError('no such thing')")
    code = "from edge_agent.protocols.modbus.poller import *; print(library_problem())"
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert "pymodbus" in said
    assert "cannot be imported" in said
    assert "AttributeError: no such thing" in said
    assert '".[modbus]"' in said
