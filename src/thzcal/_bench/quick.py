"""Whether a bench that asks for method quick can have it."""

from thzcal._base import cautions
from thzcal._base.exceptions import InputError
from thzcal._bench.schema import BenchFile
from thzcal._bench.setup import Setup
from thzcal._methods import quick


def obstacle(setup: Setup) -> str | None:
    if setup.controls.pair:
        return "a run with two controls models most of its settings as it is"
    return None


def as_measured(file: BenchFile, setup: Setup, states: int) -> tuple[BenchFile, bool]:
    """The file with auto in the place of quick, and whether the run is to be a quick one."""
    if file.method.name != quick.NAME:
        return file, False
    if why := obstacle(setup):
        raise InputError(f'method.name: quick cannot be used, since {why}; use "auto"')
    saves = quick.saves_readings(setup.channels.size, states, setup.shifter)
    if not saves:
        cautions.warn(
            f"With under {quick.FEWEST_STATES} distinct settings or {quick.FEWEST_ELEMENTS} "
            "elements, method quick would save next to nothing, so every state is measured."
        )
    method = file.method.model_copy(update={"name": "auto"})
    return file.model_copy(update={"method": method}), saves
