"""A unit's result: the content of result.json. The summary and the report are views of it.

docs/reference/formats.md gives each key's meaning. A figure that is not finite is None.
"""

from typing import Any, Literal, NotRequired, TypedDict

Outcome = Literal["pass", "fail", "inconclusive"]
Knowledge = Literal["unknown", "mean pattern", "own patterns", "ideal"]
Reference = Literal["ideal", "design"]
Interval = tuple[float, float] | list[float]


class MethodUsed(TypedDict):
    name: str
    reason: str


class Direction(TypedDict):
    theta_deg: float
    phi_deg: float


class ErrorsAsMade(TypedDict):
    sigma_rad: float
    sigma_interval_rad: Interval | None
    process_interval_rad: Interval | None
    static_rad: float
    state_rad: float
    quantisation_rad: float
    tilt: Direction | None


class Before(TypedDict):
    sigma_rad: float
    predicted_loss_pct: float
    loss_pct: float
    loss_against_ideal_pct: float


class BudgetLine(TypedDict):
    source: str
    pct: float
    mend: str


class After(Before):
    loss_uncertainty_pct: float | None
    worst_beam_deg: list[float]
    worst_frequency_hz: float
    gain_loss_db: float
    pointing_error_deg: float
    sidelobe_db: float | None
    uncertainty_budget: list[BudgetLine]


class LimitJudged(TypedDict):
    name: str
    unit: str
    value: float
    uncertainty: float | None
    limit: float
    outcome: Outcome


class CauseOfLoss(TypedDict):
    name: str
    loss_pct: float
    mend: str


class Shared(TypedDict, total=False):
    control: int
    """Only where elements share controls."""


class Flag(Shared):
    element: int
    reason: str


class Beam(Direction):
    verified: bool
    seen: bool
    seen_efficiency_pct: float | None
    departure_pct: float | None
    directivity_dbi: float
    loss_before_pct: float
    loss_pct: float
    gain_loss_db: float
    pointing_error_deg: float
    sidelobe_db: float | None


class Band(TypedDict):
    judged_hz: list[float]
    table_holds_hz: list[float] | None
    frequency_hz: list[float]
    sigma_rad: list[float] | None
    loss_before_pct: list[float | None]
    loss_pct: list[float]
    squint_loss_pct: list[float]


class Measurement(TypedDict):
    drift_deg: float | None
    drift_db: float | None
    scatter_deg: float | None
    scatter_db: float | None
    retaken: int | None
    response_uncertainty_deg: float | None
    wild: int
    nonadditivity_pct: float | None


class ElementMoved(Shared):
    element: int
    phase_deg: float
    gain_db: float


class Moved(TypedDict):
    since: str | None
    tables_run_sha256: str | None
    loss_then_pct: float | None
    phase_rms_deg: float
    elements: list[ElementMoved]


class Mend(TypedDict):
    section: str
    line: str


class Views(TypedDict):
    directions_deg: list[list[float]]
    out_of_reach_deg: list[list[float]]
    wiring: str
    ripple_deg: float | None
    mend: Mend | None


class Modelling(TypedDict):
    curve: str
    states: int
    measured_states: int
    departure_deg: float
    tested: bool
    rounds: int
    full_table_needed: bool


class RunRecord(TypedDict):
    serial: str | None
    operator: str | None
    temperature: str | None
    notes: str | None
    instruments: dict[str, str]
    started: str
    ended: str | None
    measured_with: str
    analysed_with: str
    run_sha256: str
    decision_rule: str
    history: list[dict[str, Any]]


class GainControl(TypedDict):
    direction: Literal["rises", "falls"]
    range_db: float
    turn_deg_per_db: float


class IqControls(TypedDict):
    skew_deg: float
    imbalance_db: float


class TwoControls(TypedDict):
    kind: Literal["gain", "iq"]
    pairs_measured: int
    taper_db: float
    levelling_db: float
    gain: GainControl | None
    iq: IqControls | None


class UnitResult(TypedDict):
    format_version: int
    unit: str | None
    job: Literal["calibration", "acceptance"]
    readings: int
    verdict: Outcome
    verified: bool
    seen: bool
    wiring: list[int] | None
    views: Views | None
    simulated: bool
    reasons: list[str]
    frequency_hz: float
    elements: int
    controls: int
    lo_hz: float | None
    method: MethodUsed
    errors: ErrorsAsMade
    before: Before
    after: After
    limits: list[LimitJudged]
    causes: list[CauseOfLoss]
    flagged: list[Flag]
    beams: list[Beam]
    band: Band | None
    shifter: dict[str, Any] | None
    two_controls: TwoControls | None
    measurement: Measurement
    moved: Moved | None
    modelled: NotRequired[Modelling]
    main_assumptions: list[str]
    assumptions: list[str]
    warnings: list[str]
    record: RunRecord
    antenna: Knowledge
    against: Reference
    design_loss_pct: float | None
