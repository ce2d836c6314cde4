"""Emulated instruments for tests, and ways to reach them or to spoil the link."""

import os
import socket
import threading
import time
from contextlib import contextmanager, suppress

from thzcal._acquire.drivers import description
from thzcal._bench.bench import load_bench
from thzcal_drivers._emulators.bench import EmulatedBench
from truth import write_bench

ANALYZERS = ["keysight-pna", "rohde-schwarz", "anritsu", "copper-mountain"]
VOLTS = {
    "shifter": {"bits": None, "volts": {"min": 0, "max": 8, "steps": 8}, "loss_variation": "0dB"}
}
CODES = {"shifter": {"bits": 3, "can_switch_off": True}}
BOARDS = {"line": CODES, "qontrol": VOLTS, "qdac2": VOLTS, "adar1000": CODES}
ARRAY = {"array": {"shape": "3x4"}, "tolerance": {"max_loss": "25%"}}


@contextmanager
def emulated(path, analyzer="keysight-pna", board="line", *changes, quirks=None, **simulation):
    """Writes a bench file at `path` that points at the emulators."""
    drivers = {"analyzer": {"driver": analyzer}, "board": {"driver": board, "settle": "0ms"}}
    changes = (ARRAY, BOARDS[board], drivers, *changes)
    bench = load_bench(write_bench(path, *changes, **simulation))
    sections = {role: getattr(bench.file, role).model_dump() for role in drivers}
    served = EmulatedBench(description(bench), **sections, quirks=quirks)
    served.description = description(bench)
    served.rewrite = lambda *more: write_bench(path, *changes, served.sections, *more, **simulation)
    served.rewrite()
    try:
        yield served
    finally:
        served.close()


def is_safe(served):
    levels = served.board.outputs.levels
    if served.description["bits"] and served.description["can_switch_off"]:
        return not served.truth.enabled.any()
    return not any(levels.values()) and not getattr(served.board, "generating", None)


@contextmanager
def on_a_pty(device, lock):
    """Gives the name of a serial port with the device behind it, deaf at a wrong baud rate."""
    import pty
    import select
    import termios
    import tty

    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    stop = threading.Event()

    def serve():
        while not stop.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                data, speed = os.read(ours, 4096), termios.tcgetattr(theirs)[5]
                # Linux gives the rate as a code, and other systems as itself.
                if device.baud and speed != getattr(termios, f"B{device.baud}", device.baud):
                    continue
                with lock:
                    reply = device.feed(data)
                os.write(ours, reply)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        stop.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def before_each_exchange(device, act):
    """`act(count)` may give a function that spoils the reply."""
    feed, count = device.feed, 0

    def watched(data):
        nonlocal count
        count += 1
        spoil = act(count)
        return spoil(lambda: feed(data)) if spoil else feed(data)

    device.feed = watched


def overheard(device):
    """A list that grows by each write that the device receives."""
    writes, feed = [], device.feed

    def listen(data):
        writes.append(data)
        return feed(data)

    device.feed = listen
    return writes


def cut(_):
    raise ConnectionResetError


def stall(_):
    return b""


def corrupt(reply):
    data = reply()
    return data[:1] + b"\xff" + data[len(data) // 2 + 1 :] if data else data


def talk(resource, *commands):
    """Plain text over a socket; gives the reply to the last command."""
    with socket.create_connection(("127.0.0.1", int(resource.split("::")[2]))) as link:
        link.sendall("".join(f"{command}\n" for command in commands).encode())
        link.settimeout(0.15)
        data = b""
        with suppress(TimeoutError):
            while True:
                data += link.recv(1 << 16)
    return data.removeprefix(b"100 Connection accepted ")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
