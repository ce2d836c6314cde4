"""Speed and memory, as ratios measured in one run: python benchmarks/speed.py [PART...]

The parts are model, large, start, replay, measure and link. Needs the `benchmark` extra, and Linux
or macOS for the memory figures.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import link_cost
import thzcal
from thzcal._antenna.directivity import Antenna, Beams
from thzcal._antenna.elements import Isotropic
from thzcal._antenna.geometry import Geometry
from truth import LIGHT_M_S, OVER_THE_AIR, write_bench

_APART = """
import json, resource, sys, time
{ready}
started = time.perf_counter()
{work}
seconds = time.perf_counter() - started
try:  # Linux hands a parent's peak on to its child, except in this figure
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1e6]))
"""


def best_s(work, repeats=5):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def apart(work, ready="import thzcal"):
    """Seconds and peak megabytes, in a process of its own."""
    script = _APART.format(ready=ready, work=work)
    return json.loads(subprocess.check_output([sys.executable, "-c", script]))


def peer_dbi(side, thetas, phis=46, rows=None):
    from phased_array.core import array_factor_vectorized, compute_directivity

    theta, phi = np.meshgrid(
        np.linspace(0, np.pi / 2, thetas), np.linspace(0, 2 * np.pi, phis), indexing="ij"
    )
    x, y = (0.5 * axis.ravel() for axis in np.indices((side, side)))
    chunks = [slice(start, start + (rows or thetas)) for start in range(0, thetas, rows or thetas)]
    weights = np.ones(side**2, complex)
    field = np.vstack(
        [array_factor_vectorized(theta[c], phi[c], x, y, weights, 2 * np.pi) for c in chunks]
    )
    # Isotropic elements radiate as much again behind.
    return 10 * np.log10(compute_directivity(theta, phi, np.abs(field)) / 2)


def exact_dbi(side):
    antenna = Antenna(Geometry.lattice((side, side), 0.5, 0.5), Isotropic())
    return 10 * np.log10(Beams(antenna, np.zeros((1, 2)), LIGHT_M_S).ideal_directivity[0])


def model(_):
    ours_s = best_s(lambda: thzcal.predict("16x16", sigma="0.27rad", trials=50_000)) / 50_000
    peer_s = best_s(lambda: peer_dbi(16, 136))
    print(
        f"Monte Carlo trial, 16x16: {1e6 * ours_s:.1f} us, {peer_s / ours_s:,.0f}x the peer (off "
        f"by {peer_dbi(16, 136) - exact_dbi(16):.3f} dB)"
    )
    ours_s, peer_s = best_s(lambda: exact_dbi(64), 20), best_s(lambda: peer_dbi(64, 721, rows=8), 2)
    print(f"One directivity, 64x64: {1e3 * ours_s:.2f} ms, {peer_s / ours_s:,.0f}x the peer")


def large(folder):
    places = np.random.default_rng(0).uniform(0, 60, (10_000, 2))
    np.savetxt(folder / "p.csv", places, delimiter=",", header="x_mm,y_mm", comments="")
    for name, array in (("256x256", "256x256"), ("10,000 listed", folder / "p.csv")):
        seconds, megabytes = apart(
            f"thzcal.predict({str(array)!r}, frequency='300GHz', sigma='0.27rad')"
        )
        print(f"predict {name}: {seconds:.2f} s, {megabytes:.0f} MB")
    costs = [
        best_s(lambda s=side: exact_dbi(s)) / (side**2 * np.log(side**2))
        for side in (64, 128, 256, 512)
    ]
    print(
        "Time over N log N, 64x64 to 512x512: "
        + ", ".join(f"{cost / costs[0]:.2f}" for cost in costs)
    )


def start(_):
    def run_s(*command):
        return best_s(
            lambda: subprocess.run(
                [sys.executable, *command], stdout=subprocess.DEVNULL, check=True
            ),
            9,
        )

    numpy_s = run_s("-c", "import numpy")
    for command in ("--help", "predict --array 8x8 --sigma 0.27rad"):
        print(
            f"thzcal {command}: {run_s('-m', 'thzcal', *command.split()) / numpy_s:.1f}x import "
            "numpy"
        )


def coded_bench(folder, shape, bits, points, repeats=1):
    sweep = {"start": "295GHz", "stop": "305GHz", "points": points}
    changes = {
        "array": {"shape": shape},
        "shifter": {"bits": bits},
        "sweep": sweep,
        "method": {"repeats": repeats},
    }
    return write_bench(folder / "b.toml", OVER_THE_AIR, changes)


def replayed(folder, *size):
    thzcal.measure(coded_bench(folder, *size), folder / "run.h5", overwrite=True)
    work = f"thzcal.replay({str(folder / 'run.h5')!r}, {str(folder / 'out')!r})"
    ready = "import thzcal._jobs.replay, thzcal._report.outputs, scipy.ndimage"
    return min(apart(work, ready) for _ in range(3))


def replay(folder):
    seconds, megabytes = replayed(folder, "32x32", 6, 201)

    def read():
        with h5py.File(folder / "run.h5") as file:
            values = file["readings/values"][()]
        return values.sum(), values.nbytes / 1e6

    read_s, raw = best_s(read), read()[1]
    print(
        f"replay 1,024 x 64 x 201: {seconds:.1f} s, {seconds / read_s:.0f}x reading its {raw:.0f} "
        f"MB; {megabytes:.0f} MB against {4 * raw + 300:.0f}"
    )
    base = np.array(replayed(folder, "16x16", 5, 101))
    for name, size in (("readings", (101, 10)), ("frequencies", (1001, 1))):
        time_ratio, memory_ratio = replayed(folder, "16x16", 5, *size) / base
        print(
            f"replay at ten times the {name}: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the "
            "memory"
        )


def measure(folder):
    for repeats in (5, 50):
        bench = coded_bench(folder, "8x8", 4, 201, repeats)
        seconds, megabytes = apart(
            f"thzcal.measure({str(bench)!r}, {str(folder / 'run.h5')!r}, overwrite=True)",
            "import thzcal._jobs.live",
        )
        with h5py.File(folder / "run.h5") as file:
            count, raw = len(file["readings/values"]), file["readings/values"].nbytes / 1e6
        print(
            f"measure {count:,} readings ({raw:.0f} MB): {1e6 * seconds / count:.0f} us each, "
            f"{megabytes:.0f} MB"
        )


PARTS = {
    "model": model,
    "large": large,
    "start": start,
    "replay": replay,
    "measure": measure,
    "link": link_cost.report,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
        sys.stdout.flush()
