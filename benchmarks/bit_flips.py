"""Single bits flipped anywhere in new run files: python benchmarks/bit_flips.py [FLIPS [SEED]]

Each damaged file goes through `thzcal replay` in a child process, so that a crash or a hang is seen
and counted. It must be refused with exit status 2, or give the same result but for the file's own
SHA-256. An unfinished run holds spare room, where a flip changes nothing. Needs POSIX.
"""

import contextlib
import io
import json
import multiprocessing
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import thzcal
import thzcal._report.outputs  # loaded once, and not by each child
from thzcal._cli.main import app
from thzcal._store.seal import SEAL_BYTES
from truth import write_bench

PATIENCE_S = 60


def make_runs(folder):
    """One of each kind. The unfinished one was stopped while it verified its beams."""
    small = {"array": {"shape": "2x4"}, "shifter": {"bits": 3}}
    bench = write_bench(folder / "bench.toml", small)
    thzcal.calibrate(bench, folder / "calibration")
    thzcal.accept(bench, folder / "calibration", folder / "acceptance")
    thzcal.import_run(folder / "calibration/responses.csv", folder / "imported/run.h5", bench=bench)

    def stop(stage, done, _):
        if stage == "verification" and done == 20:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        thzcal.calibrate(bench, folder / "unfinished", progress=stop)
    kinds = ("calibration", "acceptance", "imported", "unfinished")
    return {kind: folder / kind / "run.h5" for kind in kinds}


def flipped(data, bit):
    damaged = bytearray(data)
    damaged[bit // 8] ^= 1 << bit % 8
    return damaged


def _replay(path, out):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        app(["replay", str(path), "--out", str(out)])


def replayed(path):
    """The exit status, None for a hang; and the result, if there is one."""
    with tempfile.TemporaryDirectory() as out:
        child = multiprocessing.get_context("fork").Process(target=_replay, args=(path, out))
        child.start()
        child.join(PATIENCE_S)
        status, written = child.exitcode, Path(out, "result.json")
        child.kill()
        child.join()
        if not written.exists():
            return status, None
        result = json.loads(written.read_text())
    del result["record"]["run_sha256"]
    return status, result


def outcomes(path, bits):
    data, sound, counts = path.read_bytes(), replayed(path), Counter()
    assert sound[1], "the undamaged run must replay"
    for bit in bits:
        path.with_name("flipped.h5").write_bytes(flipped(data, bit))
        status, result = replayed(path.with_name("flipped.h5"))
        if status == 2:
            counts["refused"] += 1
        elif (status, result) == sound:
            counts["same result"] += 1
        else:
            counts[f"WRONG (exit {status})"] += 1
    return dict(counts)


def main(flips=500, seed=0):
    rng, wrong = np.random.default_rng(seed), False
    with tempfile.TemporaryDirectory() as scratch:
        for kind, path in make_runs(Path(scratch)).items():
            size = path.stat().st_size
            anywhere = outcomes(path, rng.integers(8 * size, size=flips))
            in_seal = outcomes(path, rng.integers(8 * SEAL_BYTES, size=flips // 10))
            print(
                f"{kind}, {size:,} bytes: {anywhere}; within the checksums: {in_seal}", flush=True
            )
            wrong |= any("WRONG" in outcome for outcome in anywhere | in_seal)
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
