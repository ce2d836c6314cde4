"""An emulated positioner with no analyzer or board, and a driver opened on it."""

import threading
from contextlib import contextmanager

from thzcal._acquire.drivers import description
from thzcal._acquire.motion import Motion
from thzcal._bench.bench import load_bench
from thzcal_drivers._emulators.positioners import EmulatedPositioner
from thzcal_drivers._positioners.grbl import Grbl
from thzcal_drivers._positioners.thorlabs import Thorlabs
from thzcal_drivers._sim.bench import SimulatedBench
from truth import write_bench

STAGES = {"grbl": Grbl, "thorlabs": Thorlabs}
SECOND_AXIS = {"grbl": {}, "thorlabs": {"port": "COM5", "stage": "PRM1-Z8"}}


@contextmanager
def emulated_stage(folder, name, **keys):
    facts = description(load_bench(write_bench(folder / "b.toml", {"array": {"shape": "2x2"}})))
    truth, lock = SimulatedBench(facts), threading.Lock()
    served = EmulatedPositioner(truth, {"driver": name, "timeout": "150ms", **keys}, name, lock)
    served.truth, served.lock, served.facts = truth, lock, facts
    served.device, served.motor = served.devices[0], served.gimbal.motors[0]
    try:
        yield served
    finally:
        for server in served.servers:
            server.close()


def driver_for(served, **keys):
    options = served.section | keys
    return STAGES[options.pop("driver")](**options)


@contextmanager
def opened(served, **keys):
    """As a run does it: a failure stops the stage, and it is always closed."""
    driver = driver_for(served, **keys)
    motion = Motion(driver)
    try:
        driver.prepare(served.facts)
        try:
            yield motion
        except BaseException:
            motion.stop()
            raise
    finally:
        driver.close()


def once_past(served, angle_deg, act):
    """Slows the first motor. `act(reply)` stands in for the first exchange beyond that angle."""
    served.motor.speed_deg_s = 300
    feed = served.device.feed

    def watched(data):
        if served.motor.true_deg <= angle_deg:
            return feed(data)
        served.device.feed = feed
        return act(lambda: feed(data))

    served.device.feed = watched
