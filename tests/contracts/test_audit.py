"""A seeded slice of benchmarks/audit.py, and the properties that need no repetition."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import audit
from audit_worlds import HOURS, make_world

pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")
DEFAULTS = [name for name, design in audit.DESIGNS.items() if design.is_default]


@pytest.mark.parametrize(
    ("name", "features", "result"),
    [
        ("fdid", ("thin hour", "noisy treated"), "by"),
        ("event study", ("random gaps", "own timing"), "aggregate"),
        ("synthetic, raw", ("daily shocks", "own timing"), "curve"),
        ("panel", ("thin hour", "one cluster"), "curve"),
        ("panel", ("daily shocks", "own timing"), "window"),
    ],
)
def test_reported_errors_are_the_actual_ones(name, features, result):
    rows = [row for seed in range(40) for row in audit.one_run(name, features, seed, [result])]
    table = audit.figures(rows)
    assert table["runs"].item() > 30
    assert table["warns"].item() < 0.5
    assert not audit.out_of_bounds(table, slack=1).item(), table


def test_the_audit_notices_errors_that_are_too_small():
    errors = np.random.default_rng(0).normal(size=40)
    rows = [
        (k, "curve", "0", "plain", error, 0.5, True, True, "") for k, error in enumerate(errors)
    ]
    assert audit.out_of_bounds(audit.figures(rows), slack=1).item()


def fitted(name, world, added=0.0):
    """With an array (n_units, n_days) added to every hour."""
    frame = world.frame.copy()
    added = np.broadcast_to(added, world.on.shape)[frame["site"], frame["day"]]
    frame[HOURS] += added[:, None]
    design = audit.DESIGNS[name]
    return design.fit(replace(world, frame=frame), **design.options or {})


@pytest.mark.parametrize("name", DEFAULTS)
def test_plain_data_raise_no_doubts(name):
    rows = audit.one_run(name, (), 0, audit.DESIGNS[name].results)
    assert {row[1] for row in rows} == set(audit.DESIGNS[name].results)
    assert {row[-1] for row in rows} == {""}


@pytest.mark.parametrize("name", [n for n in DEFAULTS if "over time" in audit.DESIGNS[n].results])
def test_a_constant_added_to_one_week_moves_that_estimate_alone(name):
    world = make_world(("random gaps", "lasting shocks"), audit.DESIGNS[name].timing, [1])
    week = world.columns["week"]
    last = week[world.on].max()
    before = fitted(name, world).over_time("week")
    after = fitted(name, world, 10 * (world.on & (week == last))).over_time("week")
    moved = np.zeros(before.params.shape)
    moved[:, -1] = 10
    assert_allclose(after.params - before.params, moved, atol=1e-6)
    # Calibration widens parts by a factor from the whole, whose units differ in their days.
    is_widened = name.startswith("Study") and not name.endswith("raw")
    assert_allclose(after.bse, before.bse, rtol=0.05 if is_widened else 1e-6)


@pytest.mark.parametrize("name", ["panel", "panel, lasting", "Study, matched, raw"])
def test_a_shock_that_two_subgroups_share_leaves_their_contrast(name):
    world = make_world((), audit.DESIGNS[name].timing, [2])
    shocks = world.columns["treated"] * np.random.default_rng(0).normal(size=world.on.shape[1])
    if name.startswith("panel"):  # with controls of their own, they would differ in their baselines
        frame = world.frame
        world = replace(world, frame=frame.assign(half=frame["half"].where(frame["treated"])))
    plain, shocked = (fitted(name, world, added).by("half").bse for added in (0.0, 2 * shocks))
    assert (shocked.iloc[:, 0] > 1.5 * plain.iloc[:, 0]).all()
    ratios = shocked.iloc[:, -1] / plain.iloc[:, -1]
    # Without shocks, matched days may take a chance rise in the noise for a subgroup's own shock.
    assert ratios.between(0.98 if name.startswith("panel") else 0.7, 1.02).all()


def test_weeks_with_and_without_a_history_of_their_weekdays_share_one_band():
    rows = audit.one_run("Study, matched, raw", ("treated gaps", "one unit"), 0, ["over time"])
    assert len({row[2] for row in rows}) > 1
