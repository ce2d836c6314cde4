"""The stages of a scan in their order: pilots first, and then what those chose."""

import numpy as np

from thzcal._acquire import scan_plans
from thzcal._acquire.recorder import Recorder
from thzcal._acquire.scan_faults import CHECK, field_fault, stand_out
from thzcal._acquire.scanning import Overall, Scanner
from thzcal._base.arrays import Complexes, Reals, power, ratio
from thzcal._base.exceptions import BenchFault
from thzcal._bench.bench import Bench
from thzcal._core.stages import Stage, of_polarisation
from thzcal._methods.own_fields import FieldFit
from thzcal._pipeline.scan_readings import ScanReadings, listed

# Of their power. Off broadside, even circular elements differ by more with the probe turned.
_SAME_FIELDS = 0.15**2


def take_scan(recorder: Recorder, bench: Bench, step_deg: float, overall: Overall) -> None:
    """Cuts if the run has tables, and otherwise the elements' patterns."""
    run, reaches = recorder.run, recorder.instruments.reaches
    run.record.method, scanner = "scan", Scanner(recorder, overall)
    if run.tables and not run.stages:
        run.stages += scan_plans.cut_stages(bench, run.tables, step_deg, reaches, recorder.rng())
    if not any(stage.purpose == "anchor" for stage in run.stages):
        views_deg = scan_plans.element_views(bench, step_deg, reaches)
        if not run.stages:
            run.stages += scan_plans.pilot_stages(bench, recorder.rng())
        settings = None
        if run.stages:
            scanner.still_to_plan = run.stages[0].plan.rows * len(views_deg)
            settings = _best_settings(recorder, scanner.finish())
        run.stages += scan_plans.element_stages(bench, views_deg, settings, recorder.rng())
        scanner.still_to_plan = 0
    scanner.finish()


def _fields_and_noise(pilot: Stage, values: Complexes, column: int) -> tuple[Complexes, float]:
    """From visits (M, plan rows, F): the fields (M, N) at one frequency, and their variance."""
    fit = FieldFit(listed(pilot))
    noise = fit.noise_gain * np.median(fit.misfit(values)[:, column])
    return fit.fields(values)[..., column], float(noise)


def _best_settings(recorder: Recorder, readings: ScanReadings) -> Reals:
    """For each element, the pilot's settings that gave it the largest field."""
    stages = readings.run.stages
    values = np.array([each.counted.values[0] for each in readings.stages])
    fields, noise = _fields_and_noise(stages[0], values, readings.column)
    powers = power(fields)
    if fault := field_fault(recorder.run, powers.max(0), noise, power(values).mean()):
        recorder.writer.reserve(1)
        recorder.writer.rewind(0)  # so that the pilot is taken afresh once the bench is mended
        raise BenchFault(fault)
    return np.array([stages[index].settings[n] for n, index in enumerate(powers.argmax(0))])


def take_cross_scan(recorder: Recorder, overall: Overall) -> None:
    """After a finished scan of the elements: the same grid, with the probe turned."""
    run, scanner = recorder.run, Scanner(recorder, overall, crossed=True)
    first = of_polarisation(run.stages, crossed=True).start
    grid = run.stages[first - 1]
    if len(run.stages) == first:
        run.stages.append(scan_plans.cross_pilot(grid, recorder.rng()))
    if len(run.stages) == first + 1:
        scanner.still_to_plan = run.stages[first].plan.rows * grid.repeats
        strongest = _strongest_crossed(recorder, scanner.finish())
        run.stages += scan_plans.cross_stages(grid, run.stages[first], strongest)
        scanner.still_to_plan = 0
    scanner.finish()


def _strongest_crossed(recorder: Recorder, readings: ScanReadings) -> int:
    """Which of the pilot's views, if they show a probe that was turned and still receives."""
    (index,) = readings.indices("pilot")
    pilot, grid = readings.run.stages[index], readings.run.stages[index - 1]
    assert pilot.views_deg is not None
    assert grid.views_deg is not None
    values = readings.stages[index].counted.values
    fields, noise = _fields_and_noise(pilot, values, readings.column)
    same_views = (pilot.views_deg[:, None] == grid.views_deg).all(2).argmax(1)
    before = FieldFit(listed(grid)).fields(readings.stages[index - 1].counted.values[same_views])
    strongest = int(np.median(power(fields), 1).argmax())
    if _are_the_same(fields, before[..., readings.column], noise):
        fault = "the elements read as they did before. Turn the probe by 90 deg about its axis"
    elif not stand_out(power(fields[strongest]), noise, power(values[strongest]).mean()):
        fault = (
            f"with the probe turned, no field stands out of the noise. {CHECK}. If all is well, "
            "that polarisation is too weak to matter, and the patterns serve as they are"
        )
    else:
        return strongest
    recorder.writer.reserve(1)
    recorder.writer.rewind(int(readings.stages[index].visits.row.min()))
    raise BenchFault(fault)


def _are_the_same(now: Complexes, before: Complexes, noise: float) -> bool:
    """For fields (M, N), but for each view's phase and one gain."""
    overlap, energy = np.abs(np.vecdot(before, now)).sum(), power(now).sum()
    unexplained = energy - ratio(overlap**2, power(before).sum())
    signal = energy - noise * now.size
    return bool(
        signal > noise * now.size and unexplained < _SAME_FIELDS * signal + 2 * noise * now.size
    )
