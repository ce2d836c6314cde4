"""The cost of a reading over loopback, against a bare socket loop making the same exchanges.

Each is timed by the wall clock, and by the processor time of both ends. On a busy machine only the
second means much; it needs Linux.
"""

import re
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import suppress

import numpy as np

import thzcal
from thzcal_drivers._boards.port import Port
from thzcal_drivers._visa import Link
from truth import ANALOG, write_bench

PAIRS = {
    "keysight-pna": "line",
    "rohde-schwarz": "qontrol",
    "anritsu": "qdac2",
    "copper-mountain": "adar1000",
}
_FIRST, _LAST = 20, 270


def clocks_s(server):
    """The wall's time, our processor time, and the emulator's."""
    theirs = np.nan
    if sys.platform == "linux":
        theirs = time.clock_gettime(~server.pid << 3 | 2)  # the id that clock_getcpuclockid gives
    return np.array([time.perf_counter(), time.process_time(), theirs])


def timed_run(bench, run, server, on_reading=lambda: None):
    """Seconds for each reading of a whole `measure`, file and all, once it is under way."""
    times = []

    def progress(stage, done, _):
        if stage == "calibration" and _FIRST <= done <= _LAST and len(times) <= _LAST - _FIRST:
            times.append(clocks_s(server) if len(times) in (0, _LAST - _FIRST) else None)
            on_reading()

    thzcal.measure(bench, run, overwrite=True, progress=progress)
    return (times[-1] - times[0]) / (len(times) - 1)


def recorded(bench, run, server):
    """All that the drivers send in a run, and where the timed readings lie in it."""
    sent, marks, originals = [], [], (Link.write, Port.write)

    def write_analyzer(link, command):
        sent.append(("analyzer", f"{command}\n".encode()))
        originals[0](link, command)

    def write_board(port, data):
        sent.append(("board", data))
        originals[1](port, data)

    Link.write, Port.write = write_analyzer, write_board
    try:
        timed_run(bench, run, server, lambda: marks.append(len(sent)))
    finally:
        Link.write, Port.write = originals
    return sent[: marks[0]], sent[marks[0] : marks[-1]]


def bare_s(bench, server, opening, exchanges):
    sections, links = tomllib.loads(bench.read_text()), {}
    for role, key in (("analyzer", "resource"), ("board", "port")):
        port = int(re.search(r"127\.0\.0\.1:+(\d+)", sections[role][key])[1])
        links[role] = socket.create_connection(("127.0.0.1", port))
        links[role].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        links[role].settimeout(0.05)
    for role, data in opening:
        links[role].sendall(data)
        if role == "board" or b"?" in data:  # a SPIDriver loses what is sent while it replies
            with suppress(TimeoutError):
                links[role].recv(1 << 20)
    for link in links.values():
        with suppress(TimeoutError):
            while link.recv(1 << 20):
                pass
        link.settimeout(None)
    started = clocks_s(server)
    for role, data in exchanges:
        links[role].sendall(data)
        if role == "board" or b"?" in data:
            links[role].recv(1 << 20)  # each reply is sent whole, and is small
    return (clocks_s(server) - started) / (_LAST - _FIRST)


def report(folder):
    for analyzer, board in PAIRS.items():
        changes = {
            "array": {"shape": "4x4"},
            "sweep": {"start": "295GHz", "stop": "305GHz", "points": 21},
            "analyzer": {"driver": analyzer},
            "board": {"driver": board, "settle": "0ms"},
        }
        write_bench(folder / "b.toml", changes, ANALOG if board.startswith("q") else {})
        bench, run = folder / "emulated.toml", folder / "run.h5"
        command = [sys.executable, "-m", "thzcal", "emulate", folder / "b.toml", "-o", bench]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as server:
            try:
                server.stderr.readline()
                traffic = recorded(bench, run, server)
                pairs = [
                    (timed_run(bench, run, server), bare_s(bench, server, *traffic))
                    for _ in range(9)
                ]
            finally:
                server.terminate()
        # Either time can halve with where the system puts the two processes, so show the spread.
        wall, own, emulator = np.transpose(pairs)
        print(f"{analyzer} with {board}:")
        for name, (ours, bare) in (
            ("wall", wall),
            ("processor, both ends", own + emulator),
            ("processor, our end", own),
        ):
            low, middle, high = np.quantile(ours / bare, [0, 0.5, 1])
            print(
                f"  {name}: {1e3 * np.median(ours):.2f} ms a reading, {middle:.1f}x a bare loop "
                f"({low:.1f} to {high:.1f})",
                flush=True,
            )
