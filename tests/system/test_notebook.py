"""The example notebook, in a real kernel."""

import pytest

from helpers import ROOT, result_in


def test_the_notebook_runs_and_draws(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples/from_arrays_to_tables.ipynb", 4)
    check = "assert (np.subtract(*curves.values()) > 0.7).all()"  # errors of 0.6 rad cost 1.5 dB
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert [flag["element"] for flag in result_in(tmp_path / "A001")["flagged"]] == [27]
