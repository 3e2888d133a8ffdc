"""Codes for a missing value are found by where they lie, and real values are left in peace."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdid import DataWarning, read_table
from fdid.parse.values import missing_code, outer_values

SMALL = [0.4, 1.1, 1.9, 2.7, 3.2]
PRESSURE = [987.0, 995.0, 1002.0, 1013.0, 1031.0]


@pytest.mark.parametrize(
    ("code", "others"),
    [
        *[(code, SMALL) for code in (-200, -9, -273, -888, -32768, 65535, 6553.5, 9998, 1e20)],
        *[(code, PRESSURE) for code in (-999, -200, -1)],
        (-200, [-31.5, -4, 0, 11, 28.0]),
        (-9, [*[-8] * 5, *SMALL]),
        (9999, [*[8888] * 5, *SMALL]),
    ],
)
def test_a_code_is_found(code, others):
    assert missing_code(np.array([*others, np.nan, *[code] * 5])) == code


def test_only_a_well_known_code_warns_if_it_occurs_once():
    assert missing_code(np.array([1.5, -999])) == -999
    assert missing_code(np.array([*SMALL, -200])) is None


@pytest.mark.parametrize(
    "values",
    [
        *[[], [np.nan], [-999], [0, 100], [-1, 1], [-1, 0, 1], [-200, -100, 0, 100]],
        *[[0, 10, 100, 1000], [3, 4, 1234], [-12, -5, 0, 3, 8], [12.5, 40, 99.9], [-7.3, 1, 2]],
        *[[-300, -290, -280], [1, 2, np.inf]],
        [-3000, -3000, 2000, 9000, 22_000, 41_000, 310_000],  # incomes with losses
        [-500, -12.5, 31.2, 48.9, 60.1, 77.3, 131.4],  # a price at its floor
        [0, 10, 20, 500] * 10,  # doses
        [-2, 0, 1] * 10,  # years from a policy
    ],
)
def test_real_values_are_no_code(values):
    assert missing_code(np.array(values, dtype=float)) is None


@settings(deadline=None)
@given(
    st.lists(st.sampled_from([-999, -200, -9, -8, -7, -2.5, 0, 1, 3.5, 200, 300, 500, 9999])),
    st.integers(1, 5),
)
def test_the_cut_into_parts_does_not_matter(values, n_parts):
    values = np.array(values * 3, dtype=float)
    parts = [outer_values(part) for part in np.array_split(values, n_parts)]
    assert missing_code(np.concatenate(parts)) == missing_code(values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", ["-200", "2147483647", "-3.4028235e+38"])
def test_the_advice_gives_the_code_in_full(code, tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "\n".join(["x", "1", "1.5", code, "2", *[code] * 4, "2.5", "3"])
    )
    with pytest.warns(DataWarning) as caught:
        read_table(path)
    assert f"missing=[{code}]" in str(caught[0].message)
    assert read_table(path, missing=[float(code)])["x"].mean() == 2


@pytest.mark.parametrize(("low", "high", "real"), [(20, 90, 1000), (20, 90, -500), (0, 0.4, -3)])
def test_a_price_limit_or_an_export_that_occurs_twice_is_no_code(low, high, real):
    assert missing_code(np.r_[np.linspace(low, high, 190), real, real]) is None
