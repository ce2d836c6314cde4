"""Drawing report.html takes longer than all the rest, so studies leave it empty."""

from contextlib import nullcontext
from unittest import mock


def without_report(skipped=True):
    blank = {"unit_plots": mock.Mock(), "page": mock.Mock(return_value="")}
    return mock.patch.multiple("thzcal._report.outputs", **blank) if skipped else nullcontext()
