"""Speed and memory, as ratios measured in one run: python benchmarks/speed.py [PART...]

The parts are model, patterns, large, start, replay, growth, measure and link. With THZCAL_RELEASED
naming a checkout of the release, `released` and `calibrate` run the same work on both. Times are
the processor's, user and system, so that other work on the machine counts less; set
OMP_NUM_THREADS=1, or idle threads count too. `replay` gives the elapsed time as well. Needs the
`benchmark` extra, and Linux or macOS.
"""

import compileall
import json
import os
import resource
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
from thzcal._antenna.expectation import OtherErrors
from thzcal._antenna.geometry import Geometry
from thzcal._antenna.monte_carlo import random_losses
from thzcal._antenna.sampling import patterns_from_samples
from thzcal._antenna.sphere import ludwig
from truth import LIGHT_M_S, OVER_THE_AIR, write_bench

_STARTS = ("--help", "predict --array 8x8 --sigma 0.27rad")
_READY_TO_REPLAY = "import thzcal._jobs.replay, thzcal._report.outputs, scipy.ndimage"
_APART = """
import json, resource, sys, time
{ready}
started = time.{clock}()
{work}
seconds = time.{clock}() - started
try:  # Linux hands a parent's peak on to its child, except in this figure
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1e6]))
"""


def best_s(work, repeats=5, clock=time.process_time):
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def apart(work, ready="import thzcal", env=None, clock=time.process_time):
    """Seconds and peak megabytes, in a process of its own."""
    script = _APART.format(ready=ready, work=work, clock=clock.__name__)
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=env))


def command_s(*command, env=None):
    """The best of nine runs of Python with these arguments."""
    times = []
    for _ in range(9):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, *command], stdout=subprocess.DEVNULL, check=True, env=env)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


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


def patterns(_):
    """An 8x8 of cos(theta) elements along x, each of which also drives its neighbours a little."""
    geometry = Geometry.lattice((8, 8), 0.5, 0.5)
    places = geometry.positions_m
    apart_m = np.linalg.norm(places[:, None] - places, axis=-1)
    currents = np.where(apart_m, 0.1, 1) * np.exp(-2j * np.pi * apart_m - 2 * apart_m)
    theta, phi = np.radians(np.arange(0, 91, 3)), np.radians(np.arange(0, 360, 5))
    t, p = np.meshgrid(theta, phi, indexing="ij")
    toward = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    each = np.cos(t)[..., None] * np.exp(2j * np.pi * toward @ places.T) @ currents
    parts = each * (np.cos(t) * np.cos(p))[..., None], -each * np.sin(p)[..., None]
    about_itself = np.exp(-2j * np.pi * toward @ places.T)
    local = ludwig(*(part * about_itself for part in parts), phi[:, None])
    own = patterns_from_samples(places, np.array([LIGHT_M_S]), theta, phi, local[None])
    beams = Beams(Antenna(geometry, Isotropic(), own), np.zeros((1, 2)), LIGHT_M_S)

    fields = np.stack(parts).reshape(-1, geometry.size)
    solid_angle = np.tile(np.sin(t).ravel(), 2) * theta[1] * phi[1]

    def summed(weights):
        intensity = np.abs(fields @ weights) ** 2
        return 4 * np.pi * (intensity[0] + intensity[t.size]) / (solid_angle @ intensity)

    def summed_losses(trials):
        rng, ideal = np.random.default_rng(0), beams.ideal_weights[0]
        each = [summed(ideal * np.exp(0.27j * rng.standard_normal(64))) for _ in range(trials)]
        return 1 - np.array(each) / summed(ideal)

    def losses(trials):
        return random_losses(beams, 0.27, OtherErrors(), trials, 0)

    ours_s = best_s(lambda: losses(50_000)) / 50_000
    grid_s = best_s(lambda: summed_losses(500)) / 500
    print(
        f"Monte Carlo trial with own patterns, 8x8: {1e6 * ours_s:.1f} us, {grid_s / ours_s:.0f}x "
        f"summing over 3 x 5 deg (mean loss {100 * losses(50_000).mean():.2f}% against "
        f"{100 * summed_losses(2000).mean():.2f}%)"
    )


def large_arrays(folder):
    places = np.random.default_rng(0).uniform(0, 60, (10_000, 2))
    np.savetxt(folder / "p.csv", places, delimiter=",", header="x_mm,y_mm", comments="")
    return ("256x256", "256x256"), ("10,000 listed", folder / "p.csv")


def large(folder):
    for name, array in large_arrays(folder):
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
    compileall.compile_dir(Path(thzcal.__file__).parent, quiet=1)  # as pip does on installing
    numpy_s = command_s("-c", "import numpy")
    for command in _STARTS:
        ratio = command_s("-m", "thzcal", *command.split()) / numpy_s
        print(f"thzcal {command}: {ratio:.1f}x import numpy")


def coded_bench(folder, shape, bits, points, repeats=1):
    sweep = {"start": "295GHz", "stop": "305GHz", "points": points}
    changes = {
        "array": {"shape": shape},
        "shifter": {"bits": bits},
        "sweep": sweep,
        "method": {"repeats": repeats},
    }
    return write_bench(folder / "b.toml", OVER_THE_AIR, changes)


def replayed(folder, clock=time.process_time):
    work = f"thzcal.replay({str(folder / 'run.h5')!r}, {str(folder / 'out')!r})"
    return min(apart(work, _READY_TO_REPLAY, clock=clock) for _ in range(3))


def replay(folder):
    """By both clocks, since a second thread takes the file's SHA-256."""
    thzcal.measure(coded_bench(folder, "32x32", 6, 201), folder / "run.h5")

    def read():
        with h5py.File(folder / "run.h5") as file:
            values = file["readings/values"][()]
        return values.sum(), values.nbytes / 1e6

    for name, clock in (("elapsed", time.perf_counter), ("processor", time.process_time)):
        seconds, megabytes = replayed(folder, clock)
        read_s, raw = best_s(read, clock=clock), read()[1]
        print(
            f"replay 1,024 x 64 x 201, {name}: {seconds:.1f} s, {seconds / read_s:.1f}x reading "
            f"its {raw:.0f} MB; {megabytes:.0f} MB"
        )


def growth(folder):
    def cost(*size):
        thzcal.measure(coded_bench(folder, "16x16", 5, *size), folder / "run.h5", overwrite=True)
        return np.array(replayed(folder))

    base = cost(101)
    for name, size in (("readings", (101, 10)), ("frequencies", (1001, 1))):
        time_ratio, memory_ratio = cost(*size) / base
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


def released_env():
    top = Path(os.environ["THZCAL_RELEASED"]).resolve()
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(top / "src"), str(top / "drivers")])}
    apart(f"assert thzcal.__file__.startswith({str(top)!r})", env=env)
    return env


def side_by_side(name, work, ready="import thzcal", repeats=3):
    """The best of each, taken in turn."""
    sides = (None, released_env())
    runs = [[apart(work, ready, env) for env in sides] for _ in range(repeats)]
    (seconds, megabytes), (released_s, released_mb) = np.min(runs, 0)
    print(
        f"{name}: {seconds:.2f} s, {seconds / released_s:.2f}x the release; {megabytes:.0f} MB "
        f"against {released_mb:.0f}",
        flush=True,
    )


def calibrate(folder):
    bench = write_bench(folder / "b.toml", {"array": {"shape": "64x64"}})
    work = f"thzcal.calibrate({str(bench)!r}, tempfile.mkdtemp(dir={str(folder)!r}))"
    side_by_side("calibrate 64x64, 4 bits", work, "import tempfile, thzcal")


def released(folder):
    env = released_env()
    for command in _STARTS:
        ours, theirs = (command_s("-m", "thzcal", *command.split(), env=e) for e in (None, env))
        print(f"thzcal {command}: {ours:.2f} s, {ours / theirs:.2f}x the release")
    ready = "import thzcal._jobs.predict"
    work = "thzcal.predict('16x16', sigma='0.27rad', trials=200_000)"
    side_by_side("200,000 Monte Carlo trials, 16x16", work, ready)
    for name, array in large_arrays(folder):
        work = f"thzcal.predict({str(array)!r}, frequency='300GHz', sigma='0.27rad')"
        side_by_side(f"predict {name}", work, repeats=2)
    bench = coded_bench(folder, "8x8", 4, 201, 5)
    work = f"thzcal.measure({str(bench)!r}, tempfile.mkdtemp(dir={str(folder)!r}) + '/run.h5')"
    side_by_side("measure 8x8 x 16 x 201, 5 repeats", work, "import tempfile, thzcal._jobs.live")
    bench, run = coded_bench(folder, "16x16", 5, 201), str(folder / "run.h5")
    apart(f"thzcal.measure({str(bench)!r}, {run!r})", env=env)  # both can read this one
    work = f"thzcal.replay({run!r}, tempfile.mkdtemp(dir={str(folder)!r}))"
    side_by_side("replay 256 x 32 x 201", work, f"{_READY_TO_REPLAY}, tempfile")


PARTS = {
    "model": model,
    "patterns": patterns,
    "large": large,
    "start": start,
    "replay": replay,
    "growth": growth,
    "measure": measure,
    "link": link_cost.report,
}
if "THZCAL_RELEASED" in os.environ:
    PARTS |= {"released": released, "calibrate": calibrate}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
        sys.stdout.flush()
