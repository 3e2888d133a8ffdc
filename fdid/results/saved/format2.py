"""Format 2, field by field.

Once released, this schema is fixed. To change it, add a version whose upgrade turns these
manifests into its own, as `format1` does.
"""

from __future__ import annotations

from fdid.core.effect import CommonShocks, DonorErrors, Effect, GroupDegreesOfFreedom
from fdid.core.low_rank import LowRank, LowRankInfluence
from fdid.core.notes import Note
from fdid.core.sample import Design, Sample
from fdid.estimators.methods import METHODS
from fdid.estimators.synthetic.estimator import SyntheticWeights
from fdid.estimators.synthetic.weights import SYNTHETIC
from fdid.fitting.staggered import Trends
from fdid.fitting.synthetic import Start
from fdid.fitting.two_periods import Fit
from fdid.frame.grid import Axis
from fdid.frame.plans.cells import Cell
from fdid.frame.plans.panel import Panel
from fdid.frame.subgroups import Subgroups
from fdid.inference.cohorts import Membership
from fdid.inference.draws import Draws
from fdid.nuisance.learner import LearnerReport, Nuisance
from fdid.results.metadata import Metadata
from fdid.results.saved.codecs import (
    INDEX,
    LABEL,
    Codec,
    array,
    array_or,
    named,
    optional,
    scalar,
    sequence,
    struct,
    text_or,
)

TEXT, FLAG, COUNT, NUMBER = scalar(str), scalar(bool), scalar(int), scalar(float)
CURVE = array("f", "grid")
BY_UNIT, CODES = array("f", "units"), array("i", "units")
COMPACT = struct(
    LowRankInfluence,
    "rank",
    curves=array("f", "", "grid"),
    rows=sequence(CODES, tuple),
    factors=struct(
        LowRank, slopes=BY_UNIT, left=array("f", "units", "rank"), right=array("f", "rank", "grid")
    ),
)
CURVES = array_or(array("f", "units", "grid"), COMPACT)
SUBGROUPS = named(struct(Subgroups, codes=CODES, levels=INDEX))

CONTEXT = struct(
    Metadata,
    axis=struct(
        Axis,
        grid=array("fi", "grid"),
        name=TEXT,
        outcome=TEXT,
        clock=FLAG,
        atoms=optional(array("b", "grid")),
    ),
    ids=INDEX,
    draws=struct(Draws, n_boot=COUNT, multipliers=TEXT, seed=COUNT, steadied=FLAG, thinned=FLAG),
    method=Codec(lambda method, _: method.name, lambda name, _: (METHODS | SYNTHETIC)[name]),
    formula=TEXT,
    facts=named(TEXT),
    notes=sequence(struct(Note, code=TEXT, text=TEXT, kind=TEXT)),
    dropped=named(array("i", "")),
    terms=sequence(TEXT, tuple),
)
REFERENCE = struct(
    DonorErrors,
    "donors",
    owner=COUNT,
    donors=array("i", "donors"),
    curves=array("f", "donors", "grid"),
)
SHARED = struct(
    CommonShocks,
    "labels",
    labels=array("i", "labels"),
    sums=array("f", "labels", "grid"),
    weights=array("f", "labels"),
    df=NUMBER,
)
RECORD = struct(
    Effect,
    "units",
    estimate=CURVE,
    contributions=CURVES.at("influence"),
    weights=BY_UNIT,
    units=CODES,
    clusters=CODES,
    df=NUMBER,
    references=sequence(REFERENCE, tuple),
    ranked=FLAG,
    shared=optional(SHARED),
    sides=optional(
        struct(
            GroupDegreesOfFreedom,
            treated=array("i", ""),
            treated_df=NUMBER,
            control_df=NUMBER,
            treated_share=NUMBER,
        )
    ),
    stages=named(CURVE),
)
DESIGN = struct(
    Design,
    "columns",
    matrix=array("f", "units", ""),
    names=sequence(TEXT, tuple),
    center=array("f", "columns"),
    scale=array("f", "columns"),
)
SAMPLE = struct(
    Sample,
    outcome=CURVES,
    arm=CODES,
    design=DESIGN,
    propensity_design=optional(DESIGN),
    weights=BY_UNIT,
    units=CODES,
    clusters=CODES,
    folds=optional(CODES),
    crossed=optional(CODES).at("second_cluster"),
)
NUISANCE = struct(
    Nuisance,
    propensity=optional(BY_UNIT),
    features=optional(array("f", "units", "")),
    found=optional(array("b", "")).at("selected"),
    searched=FLAG,
    reports=named(struct(LearnerReport, name=TEXT, skill=NUMBER)),
    n_folds=COUNT,
    repeats=COUNT,
    left_out=FLAG,
    terms=sequence(TEXT, tuple),
)
FIT = struct(
    Fit,
    "units",
    sample=SAMPLE,
    nuisance=NUISANCE,
    clip=NUMBER,
    means=named(CURVE),
    observed=optional(RECORD),
)
ENTRIES = sequence(text_or(RECORD))
CELL = struct(Cell, cohort=COUNT, period=COUNT, base=COUNT, event=NUMBER, phase=TEXT, reason=TEXT)

MATCH = struct(
    SyntheticWeights,
    "controls periods",
    controls=array("i", "controls"),
    unit_weights=array("f", "controls"),
    time_weights=array("f", ""),
    synthetic=array("f", "periods", "grid"),
    gap=array("f", "periods", "grid"),
    rmse=NUMBER,
    placebo_rmse=NUMBER,
)


def _result(**fields: Codec) -> Codec:
    """It reads as the keywords of the result's class."""
    return struct(dict, "", "_", context=CONTEXT.at("metadata"), **fields)


RESULTS = {
    "curve": _result(
        record=RECORD.at("effect"),
        fit=optional(FIT),
        subgroups=SUBGROUPS,
        observed=optional(RECORD),
    ),
    "synthetic": _result(
        record=RECORD.at("effect"),
        periods=INDEX,
        history=struct(Panel, values=array("f", "ids", "", "grid"), starts=array("i", "ids")).at(
            "panel"
        ),
        starts=sequence(
            struct(Start, period=COUNT, periods=array("i", ""), n_treated=COUNT, match=MATCH)
        ),
    ),
    "curve set": _result(
        name=TEXT,
        levels=sequence(LABEL),
        entries=ENTRIES,
        overall=optional(RECORD),
        n_contrasts=COUNT,
    ),
    "event study": _result(
        cohorts=INDEX,
        periods=INDEX,
        cells=sequence(CELL),
        entries=ENTRIES,
        members=struct(Membership, cohort=CODES, weights=BY_UNIT, clusters=CODES),
        fits=sequence(optional(FIT)),
        subgroups=SUBGROUPS,
        trends=optional(
            struct(
                Trends,
                sizes=array("i", "cohorts", "periods"),
                means=array("f", "cohorts", "periods", "grid"),
                starts=array("i", "cohorts"),
            )
        ),
    ),
}
