"""The published tables of the Practitioner's Guide."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


@pytest.mark.skipif(not (SHARED / "data/medicaid").exists(), reason="needs the Medicaid data")
def test_the_practitioners_guide(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(SHARED / "data/medicaid")])
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    made = runpy.run_path(str(ROOT / "examples/medicaid.py"))
    known = json.loads((SHARED / "reference/medicaid.json").read_text())

    def check(ours, *theirs):
        assert_allclose(np.ravel(ours), np.ravel([own["recomputed"] for own in theirs]), atol=0.002)

    def pairs(comparison):
        return comparison.table()[["estimate", "std_error"]]

    tables = made["tables"]
    for name in ("unweighted", "weighted"):
        check(tables[2, name], known["table_2_means"][name])
        effects = known["table_3_regressions"][name]
        check(
            pairs(tables[3, name]), *(effects[f"{k}_effect"] for k in ("pooled", "change", "twfe"))
        )
        check(pairs(tables[5, name]), *known["table_5_regressions_with_covariates"][name].values())
        check(pairs(tables[7, name]), *known["table_7_adjusted"][name].values())
    balance = known["table_4_balance"]
    both = np.hstack([made["tables"][4, name] for name in ("unweighted", "weighted")])
    check(both, *balance["levels_2013"].values(), *balance["changes_2013_to_2014"].values())
    trio = [known["figure_4"][name] for name in ("regression", "ipw", "doubly_robust")]
    for number, figure in made["figures"].items():
        expected = trio if number == 4 else [known[f"figure_{number}"]]
        check(pairs(figure), *(own["average"] for own in expected))
        points = figure.tidy().query("event != -1")
        check(points["estimate"], *(own["estimates"] for own in expected))
        check(points["std_error"], *(own["errors"] for own in expected))
    assert_allclose(made["honest"].average().loc[1, ["lower", "upper"]], [-11.28, 5.57], atol=0.02)
