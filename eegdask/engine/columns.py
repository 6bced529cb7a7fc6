"""The columns of the motif table."""

from functools import cache

import pandas as pd

GRADIENT_FEATURES = ("max_jump", "mean_jump", "std_jump", "normalized_jump")
SHAPE_FEATURES = {
    "opm": ("rank_diff_mean", "rank_diff_max", "rank_correlation", "rank_turning_points"),
    "ctm": ("tree_depth", "tree_leaves", "tree_branches", "tree_balance"),
}
# None of them depends on the side of an only child.
SHAPE_FEATURES["ctm-merged"] = SHAPE_FEATURES["ctm"]
TEXT = pd.StringDtype("pyarrow", na_value=float("nan"))

MOTIF_COLUMNS = {
    "channel": TEXT,
    "encoding": TEXT,
    "length": "int64",
    "pattern": TEXT,
    "group": TEXT,
    "n_subjects": "int64",
    "support": "float64",
    "frequency": "int64",
    "other_support": "float64",
    "maximal": "bool",
    "unique": "bool",
    "mean_waveform": "object",
    **dict.fromkeys(
        [*GRADIENT_FEATURES, *SHAPE_FEATURES["opm"], *SHAPE_FEATURES["ctm"]], "float64"
    ),
}


def features_of(encoding: str) -> tuple[str, ...]:
    return (*GRADIENT_FEATURES, *SHAPE_FEATURES[encoding])


def empty_table(columns: dict[str, object]) -> pd.DataFrame:
    return _empty_table(tuple(columns.items())).copy()


@cache
def _empty_table(columns: tuple[tuple[str, object], ...]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in columns})
