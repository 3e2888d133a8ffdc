"""Remove each part of the default estimator from a copy of the package; a test must then fail.

Usage: python benchmarks/remove_parts.py
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ESTIMATOR, SEARCH = "estimators/balanced/estimator.py", "nuisance/search.py"
LEARNING = "estimators/balanced/learning.py"
LIKE, UNITS = "estimators/panel/like_periods.py", "estimators/panel/like_units.py"
COVARIATES, SHOCKS = "estimators/panel/covariates.py", "estimators/panel/shocks.py"
WEIGHTED, LONE = "estimators/panel/weighted.py", "estimators/panel/lone_cluster.py"
# The part: its file, some of its code, and what stands there without it.
PARTS = {
    "flattened odds": (ESTIMATOR, "_flatten(in_arm) if", "in_arm if"),
    "floor on the odds": (ESTIMATOR, "MIN_RELATIVE_ODDS = 1e-3", "MIN_RELATIVE_ODDS = 0"),
    "clip": (ESTIMATOR, "max(clip, 1e-12)", "1e-12"),
    "correlation within clusters": (
        ESTIMATOR,
        "= within_correlation(",
        "= 0 * within_correlation(",
    ),
    "restoring what CR2 misses": (ESTIMATOR, "adjusted *= np.sqrt(", "np.sqrt("),
    "guard for a saturated fit": (ESTIMATOR, "< 1e-6 * model.true_variance", "< 0"),
    "penalty on between-cluster variation": (
        "estimators/balanced/regression.py",
        "shape = np.maximum(share,",
        "shape = np.maximum(1,",
    ),
    "balancing a flexible learner": (LEARNING, "enumerate(learnt, 1)", "()"),
    "balancing the group's terms": (LEARNING, "terms) for arm, terms in", "()) for arm, terms in"),
    "squared log odds": (LEARNING, "groups[CONTROL].training if", "None if"),
    "leaving clusters out": (
        "nuisance/auto.py",
        "return index - own",
        "return index - 0 * own",
    ),
    "undoing the shift": ("nuisance/auto.py", "left_out(model) - shift", "left_out(model)"),
    "Moulton's factor": (SEARCH, "explained / self.inflation", "explained"),
    "outlier check": (SEARCH, "MIN_ROBUST_SCORE = 7.0", "MIN_ROBUST_SCORE = 0"),
    "mirrored columns": (SEARCH, "_points_left(self.columns, target)", "self.columns[:, 0] > 1e9"),
    "fine knots": (SEARCH, "self._refined(term, precision)", "term"),
    "halves and corners": (SEARCH, "MAX_SPLIT_COLUMNS = 6", "MAX_SPLIT_COLUMNS = 0"),
    "rescaling donors": (
        "variance/donors.py",
        "treated_variances / donor_variances.clip(1e-300)",
        "np.ones(1)",
    ),
    "Satterthwaite's rule": (
        "core/effect.py",
        "satterthwaite(total.cluster_variances(), variances)",
        "df",
    ),
    "small-sample draws": ("inference/covariance.py", "len(self.scores) - 1 if", "np.inf if"),
    "event days: held-out weights": (LIKE, "(whole, *others)", "[whole] * (1 + len(others))"),
    "event days: choosing the ridge": (LIKE, "(0.1, 0.5, 2.0, 10.0, 100.0)", "(0.1,)"),
    "event days: like units": (UNITS, "[self.size] * len", "[np.inf] * len"),
    "event days: noisy controls": (UNITS, "room and useful", "False"),
    "event days: the controls' plain mean": (
        UNITS,
        "return replace(sample, design=wider)",
        "return sample",
    ),
    "event days: absent controls": (
        LIKE,
        "self.controls.weights_for(k, contrasts[1:])",
        "contrasts[1:]",
    ),
    "event days: the slopes' error": (
        COVARIATES,
        "[effect.units] @ gap",
        "[effect.units] @ (0 * gap)",
    ),
    "event days: slopes by period": (COVARIATES, "if x.shape[1] == 1:", "if True:"),
    "event days: those slopes' error": (COVARIATES, "if not self._trends:", "if True:"),
    "event days: rows without like controls": (COVARIATES, "missing[k] |= lacking", "pass"),
    "event days: the column that picks rows": (
        "fitting/panel_rows.py",
        "return bool(",
        "return False and bool(",
    ),
    "event days: a changing effect is no noise": (
        WEIGHTED,
        "concentration < 1 / 2",
        "concentration < 0",
    ),
    "event days: a group's shocks": (
        SHOCKS,
        "np.transpose(gaps) * scale",
        "np.transpose(gaps) * 0",
    ),
    "event days: own noise counted once": (SHOCKS, "np.sum(noise, axis=1) *", "0 *"),
    "event days: a programme's shocks": (SHOCKS, "self.factors > 1e-12", "self.factors < 0"),
    "event days: runs last through gaps": (
        SHOCKS,
        "(np.diff(previous) > 0)",
        "(np.diff(period) > 1)",
    ),
    "event days: a placebo event's distance": (
        SHOCKS,
        "room = (len(periods) - length) // 4",
        "room = 0",
    ),
    "event days: lasting shocks are fewer": (SHOCKS, "_n_independent(np.array(gaps))", "np.inf"),
    "event days: a lone cluster's level": (LONE, "if n_separate:", "if False:"),
    "event days: a lone cluster's correlation": (
        LONE,
        "curves = _as_correlated(",
        "curves = (lambda curves, *_: curves)(",
    ),
}


def is_held(file, code, without):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("fdid", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        path = Path(folder, "fdid", file)
        source = path.read_text(encoding="utf-8")
        if code not in source:
            sys.exit(f"{file} no longer holds {code!r}")
        path.write_text(source.replace(code, without), encoding="utf-8")
        names = ["panel_errors", "event_days"] if "panel" in file else ["default_parts"]
        tests = [f"tests/estimators/test_{name}.py" for name in names]
        command = [sys.executable, "-m", "pytest", "-xq", *tests]
        return subprocess.run(command, cwd=folder, capture_output=True).returncode == 1


if __name__ == "__main__":
    if is_held(SEARCH, "", ""):
        sys.exit("The tests fail with nothing removed.")
    loose = [name for name, part in PARTS.items() if not is_held(*part)]
    print(f"{len(PARTS) - len(loose)} of {len(PARTS)} parts are held by a test.")
    sys.exit(f"No test fails without: {', '.join(loose)}" if loose else 0)
