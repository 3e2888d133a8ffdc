"""The current format, field by field.

Once released, it is fixed. To change it, raise `VERSION` and add an upgrade that turns these
manifests into the new ones, as `format2` does. To rename an attribute, keep its key and use `at`.
"""

from fdid.core.effect import Effect, EffectSet, LowRank, LowRankInfluence
from fdid.core.events import EventPanel, EventTimes
from fdid.core.group_shocks import Exposure, GroupShocks
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.core.sample import Design, GapNoise, Sample
from fdid.core.variance import (
    CommonShocks,
    DonorErrors,
    GroupDegreesOfFreedom,
    KnownError,
    PastErrors,
    VariancePart,
)
from fdid.estimators.methods import METHODS
from fdid.estimators.panel.methods import PANEL_METHODS
from fdid.estimators.synthetic.estimator import SyntheticWeights
from fdid.estimators.synthetic.weights import SYNTHETIC
from fdid.fitting.measured import Measured
from fdid.fitting.staggered import Trends
from fdid.fitting.synthetic import Start
from fdid.fitting.two_periods import Fit
from fdid.frame.grid import Axis
from fdid.frame.modifiers import Modifier
from fdid.frame.plans.cells import Cell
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
    one_of,
    optional,
    scalar,
    sequence,
    struct,
)

VERSION = 4
TEXT, FLAG, COUNT, NUMBER = scalar(str), scalar(bool), scalar(int), scalar(float)
NAMES = sequence(TEXT, tuple)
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
MODIFIERS = named(struct(Modifier, values=array("f", ""), read=TEXT)).or_else({})

CONTEXT = struct(
    Metadata,
    axis=struct(
        Axis,
        grid=array("fi", "grid"),
        name=TEXT,
        outcome=TEXT,
        clock=FLAG,
        equal_steps=FLAG.or_else(False),
        atoms=optional(array("b", "grid")),
        labels=sequence(TEXT, tuple).or_else(()),
        is_log=FLAG.or_else(False),
        event_edges=sequence(NUMBER, tuple).or_else(()),
    ),
    ids=INDEX,
    draws=struct(Draws, n_boot=COUNT, multipliers=TEXT, seed=COUNT, rules=COUNT),
    method=Codec(
        lambda method, _: method.name, lambda name, _: (METHODS | SYNTHETIC | PANEL_METHODS)[name]
    ),
    formula=TEXT,
    clusters=TEXT,
    weights=TEXT,
    facts=named(TEXT),
    notes=sequence(struct(Note, code=TEXT, text=TEXT, kind=TEXT, see=NAMES, owner=TEXT)),
    dropped=named(array("i", "")),
    terms=NAMES,
    has_ids=FLAG,
    is_cross_sections=FLAG,
    is_triple=FLAG,
    fold_names=optional(INDEX).or_else(None),
)
LABELS, SCORES = array("i", "rows"), array("f", "rows", "grid")
SHOCKS = {"labels": LABELS, "sums": SCORES, "weights": array("f", "rows"), "df": NUMBER}
EXPOSURE = struct(
    Exposure,
    "rows clusters",
    period_weights=array("f", ""),
    history=SCORES,
    edges=array("f", ""),
    df=NUMBER,
    noise=CURVE,
    clusters=array("i", "clusters"),
    noise_loads=array("f", "clusters"),
)
PARTS: dict[type[VariancePart], dict[str, Codec]] = {
    DonorErrors: {"owner": COUNT, "donors": LABELS, "curves": SCORES, "ranked": FLAG},
    CommonShocks: SHOCKS,
    PastErrors: SHOCKS | {"ratio": NUMBER},
    KnownError: {"curve": CURVE},
    GroupShocks: {
        "exposures": sequence(EXPOSURE, tuple),
        "of_cohorts": FLAG,
        "is_evident": FLAG.or_else(False),
    },
    GroupDegreesOfFreedom: {
        "treated": LABELS,
        "treated_df": NUMBER,
        "control_df": NUMBER,
        "treated_share": NUMBER,
    },
}
PART = one_of({kind.tag: struct(kind, "rows", **fields) for kind, fields in PARTS.items()})


def _effect(**more: Codec) -> Codec:
    return struct(
        Effect,
        "units",
        estimate=CURVE,
        contributions=CURVES.at("influence"),
        weights=BY_UNIT,
        units=CODES,
        clusters=CODES,
        df=NUMBER,
        parts=sequence(PART, tuple),
        stages=named(CURVE),
        **more,
    )


def _effects(key: Codec) -> Codec:
    return struct(
        EffectSet, keys=sequence(key), effects=sequence(optional(EFFECT)), reasons=sequence(TEXT)
    )


# Files that lack the flag kept an observed mean for distribution curves alone.
EFFECT = _effect(observed=optional(_effect(is_distribution=FLAG.or_else(True))))
DESIGN = struct(
    Design,
    "columns",
    matrix=array("f", "units", ""),
    names=NAMES,
    center=array("f", "columns"),
    scale=array("f", "columns"),
)
GAP_NOISE = struct(GapNoise, strata=CODES, variances=array("f", "", "grid"))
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
    levels=optional(CODES).or_else(None),
    counts_neighbours=FLAG.or_else(False),
    gap_noise=optional(GAP_NOISE).or_else(None),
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
    terms=NAMES,
    folds=optional(array("i", "units", "")).or_else(None),
    residuals=optional(array("f", "units", "grid")).or_else(None),
)
COMPARISON = {
    "sample": SAMPLE,
    "nuisance": NUISANCE,
    "clip": NUMBER,
    "means": named(CURVE),
    "controls": TEXT.or_else(""),
    "factor": NUMBER.or_else(1.0),
}
BY_POINT = array("f", "units", "grid")
MEASURED = struct(
    Measured,
    curves=sequence(BY_POINT, tuple),
    grid=array("fi", "grid"),
    predicted=optional(BY_POINT),
    path=optional(BY_POINT),
)
FIT = struct(
    Fit,
    "units",
    **COMPARISON,
    dates=optional(array("M", "")).or_else(None),
    others=sequence(struct(Fit, "units", **COMPARISON), tuple).or_else(()),
    measured=optional(MEASURED).or_else(None),
    changes=optional(BY_POINT).or_else(None),
)
CELL = struct(Cell, cohort=COUNT, period=COUNT, base=COUNT, event=NUMBER, phase=TEXT)
PANEL = struct(
    Panel,
    values=array("f", "ids", "times", "grid"),
    treated=array("b", "ids", "times"),
    included=array("b", "ids"),
    known=array("b", "ids", "times"),
    sampling_weights=array("f", "ids", "times"),
    clusters=array("i", "ids"),
    x=array("f", "ids", "times", ""),
    names=NAMES,
    carryover=COUNT,
    measured=optional(array("f", "ids", "times", "grid")).or_else(None),
)
EVENT_PANEL = struct(
    EventPanel,
    readings=array("f", "ids", ""),
    is_treated=array("b", "ids"),
    days=array("i", "times"),
    x=array("f", "ids", "", ""),
    names=NAMES,
    events=struct(
        EventTimes,
        **dict.fromkeys(["starts", "ends", "anchors", "firsts", "lasts"], array("i", "events")),
        offsets=array("i", "grid"),
        is_steady=array("b", "events", "grid"),
        per_day=COUNT,
    ),
)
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
        record=EFFECT.at("effect"), fit=optional(FIT), subgroups=SUBGROUPS, modifiers=MODIFIERS
    ),
    "synthetic": _result(
        record=EFFECT.at("effect"),
        periods=INDEX,
        panel=PANEL,
        starts=sequence(
            struct(
                Start,
                period=COUNT,
                periods=array("i", ""),
                n_treated=COUNT,
                match=MATCH.at("weights"),
            )
        ),
    ),
    "panel": _result(
        record=EFFECT.at("effect"),
        periods=INDEX,
        panel=PANEL,
        period_weights=array("f", "times"),
        subgroups=SUBGROUPS,
        modifiers=MODIFIERS,
    ),
    "within day": _result(
        record=EFFECT.at("effect"),
        data=EVENT_PANEL,
        dates=INDEX,
        kinds=SUBGROUPS,
        subgroups=SUBGROUPS,
    ),
    "curve set": _result(
        name=TEXT,
        effects=_effects(LABEL),
        overall=optional(EFFECT),
        n_contrasts=COUNT,
        by_event_time=FLAG,
        base_levels=sequence(COUNT, tuple),
    ),
    "along": _result(name=TEXT, effects=_effects(LABEL), overall=optional(EFFECT)),
    "event study": _result(
        cohorts=INDEX,
        periods=INDEX,
        effects=_effects(CELL),
        members=struct(Membership, cohort=CODES, weights=BY_UNIT, clusters=CODES),
        fits=sequence(optional(FIT)),
        subgroups=SUBGROUPS,
        modifiers=MODIFIERS,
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
