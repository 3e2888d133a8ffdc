"""A quick run of the fuzz cases. benchmarks/fuzz_parsers.py runs many more."""

import pytest
from fuzz import KINDS, run


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_input_ends_in_a_result_or_a_clear_error(kind, tmp_path):
    outcomes = [run(kind, seed, tmp_path) for seed in range(150)]
    assert 5 < sum(outcomes) < 145
