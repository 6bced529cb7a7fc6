"""The measures by name, and the setting that chooses among them."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from eegdask.core.labels import OneOrMore
from eegdask.features import measures
from eegdask.features.declaration import Measure
from eegdask.features.settings import MeasuringOptions, ScaleOptions

MEASURES = {found.name: found for found in vars(measures).values() if isinstance(found, Measure)}
OFFERED_KINDS = tuple(name for name, found in MEASURES.items() if found.is_offered)
USUAL_KINDS = tuple(name for name in OFFERED_KINDS if MEASURES[name].is_default)
_ON_REQUEST = [name for name in OFFERED_KINDS if name not in USUAL_KINDS]


def resolve_measures(wanted: Iterable[str | Measure]) -> dict[str, Measure]:
    """Return these measures by name, with those that they bring and with `seconds`.

    The registry's come first and in its order, so that a store's key does not depend on the order
    in which they were asked for. A study's own follow.
    """
    chosen = [MEASURES[own] if isinstance(own, str) else own for own in (*wanted, "seconds")]
    chosen += [MEASURES[name] for own in chosen for name in own.brings]
    by_name = {name: found for name, found in MEASURES.items() if found in chosen}
    for own in chosen:
        if MEASURES.get(own.name, own) is not own or by_name.setdefault(own.name, own) is not own:
            raise ValueError(f"Two measures have the name {own.name!r}.")
    return by_name


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


class _Kinds(ScaleOptions):
    kinds: Annotated[list[Literal[OFFERED_KINDS]], OneOrMore] = Field(  # type: ignore[valid-type]
        list(USUAL_KINDS),
        min_length=1,
        description=f"a list of the measures to take. The usual ones are {_quoted(USUAL_KINDS)}. "
        f"The others are {_quoted(_ON_REQUEST)}.",
    )


class FeatureOptions(MeasuringOptions, _Kinds):
    """The settings of `extract_features`, with `kinds` before those of the epochs."""
