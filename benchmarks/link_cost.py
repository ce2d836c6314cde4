"""The cost of a reading over loopback, against a bare socket loop making the same exchanges."""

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


def timed_run(bench, run, on_reading=lambda: None):
    """Seconds for each reading of a whole `measure`, file and all, once it is under way."""
    times = []

    def progress(stage, done, _):
        if stage == "calibration" and _FIRST <= done <= _LAST and len(times) <= _LAST - _FIRST:
            times.append(time.perf_counter())
            on_reading()

    thzcal.measure(bench, run, overwrite=True, progress=progress)
    return (times[-1] - times[0]) / (len(times) - 1)


def recorded(bench, run):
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
        timed_run(bench, run, lambda: marks.append(len(sent)))
    finally:
        Link.write, Port.write = originals
    return sent[: marks[0]], sent[marks[0] : marks[-1]]


def bare_s(bench, opening, exchanges):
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
    started = time.perf_counter()
    for role, data in exchanges:
        links[role].sendall(data)
        if role == "board" or b"?" in data:
            links[role].recv(1 << 20)  # each reply is sent whole, and is small
    return (time.perf_counter() - started) / (_LAST - _FIRST)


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
                traffic = recorded(bench, run)
                pairs = [(timed_run(bench, run), bare_s(bench, *traffic)) for _ in range(9)]
            finally:
                server.terminate()
        # Either time can halve with where the system puts the two processes, so show the spread.
        ours, bare = np.array(pairs).T
        low, middle, high = np.quantile(ours / bare, [0, 0.5, 1])
        print(
            f"{analyzer} with {board}: {1e3 * np.median(ours):.2f} ms a reading, "
            f"{middle:.1f}x a bare loop ({low:.1f} to {high:.1f})"
        )
