"""Every way of measuring, by the name that bench files and run files give it."""

from thzcal._core.stages import Plan
from thzcal._methods import coded, flips, power, rev, single
from thzcal._methods.method import Method, Traits

METHODS = {
    method.name: method
    for method in (
        single.METHOD,
        coded.METHOD,
        rev.METHOD,
        power.METHOD,
        power.SWITCHED,
    )
}
SOLVERS = METHODS | {flips.METHOD.name: flips.METHOD}
"""With those that only a view uses."""


def method_of(plan: Plan) -> Method:
    return next(method for method in SOLVERS.values() if type(plan) is method.plan_type)


def traits_of(name: str) -> Traits:
    """For the name in a run's record, which for an import is no method's."""
    return METHODS[name].traits if name in METHODS else Traits()
