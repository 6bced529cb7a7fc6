"""What can be chosen about mining."""

import math
from fractions import Fraction
from numbers import Integral
from typing import Literal, Self

from pydantic import Field, model_validator

from eegdask.core.options import Options
from eegdask.errors import InputError

Encoding = Literal["opm", "ctm", "ctm-merged"]
Maximality = Literal["across_lengths", "within_length"]
Ties = Literal["exact", "position"]
LONGEST = 256
LONGEST_MERGED = 12  # all trees are counted, and each sample more makes four times as many
LONGEST_DELAY = 10_000
SWEEP = (0.7, 0.8, 0.9, 0.95, 1.0)  # the values of min_support that are tried beside the chosen


class MineOptions(Options):
    min_support: float = Field(
        0.9, ge=0, le=1,
        description="the share of a group's subjects that must show a motif, from 0 to 1.",
    )  # fmt: skip
    min_length: int = Field(
        3, ge=2, le=LONGEST, description=f"the shortest motif, from 2 to {LONGEST} samples."
    )
    max_length: int | Literal[False] | None = Field(
        False,
        description=f"the longest motif, up to {LONGEST} samples, or false to go on until "
        "nothing is frequent.",
    )
    ties: Literal["exact", "position"] = Field(
        "exact",
        description='"exact" (equal values get equal ranks) or "position" (the earlier one is '
        "smaller).",
    )
    maximality: Maximality = Field(
        "across_lengths",
        description='"across_lengths" (no longer frequent motif starts or ends with it) or '
        '"within_length", by which every frequent motif is maximal, as in the authors\' program.',
    )

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        given = self.max_length
        if given is not None and given is not False and not self.min_length <= given <= LONGEST:
            raise ValueError(
                f"max_length = {given} is wrong: it must lie between min_length "
                f"({self.min_length}) and {LONGEST}."
            )
        if self.min_support == 0 and not given:
            raise ValueError("min_support = 0 counts every pattern, and needs a max_length.")
        return self

    @property
    def longest(self) -> int:
        return self.max_length or LONGEST

    def longest_for(self, encoding: str) -> int:
        if encoding != "ctm-merged":
            return self.longest
        asked = self.max_length or self.min_length
        if asked > LONGEST_MERGED:
            raise InputError(
                f'"ctm-merged" motifs have at most {LONGEST_MERGED} samples, not {asked}. '
                'Ask for shorter ones, or use "ctm".'
            )
        return self.max_length or LONGEST_MERGED

    def compares_lengths(self, encoding: str) -> bool:
        """Return whether a longer motif can keep a shorter one from being maximal.

        A merged class has no single prefix or suffix, so no longer one can contain it.
        """
        return self.maximality == "across_lengths" and encoding != "ctm-merged"


def checked_delay(delay: int) -> int:
    is_whole = isinstance(delay, Integral) and not isinstance(delay, bool)
    if not (is_whole and 1 <= delay <= LONGEST_DELAY):
        raise InputError(
            f"delay must be a whole number of samples from 1 to {LONGEST_DELAY:,}, not {delay!r}."
        )
    return int(delay)


def exact_share(share: float | Fraction) -> Fraction:
    """Return the fraction that was meant: 0.55 is 11/20, although the float is slightly more."""
    return Fraction(share).limit_denominator(10**9) or Fraction(share > 0, 10**9)


def required_subjects(min_support: float | Fraction, n_subjects: int) -> int:
    return max(1, math.ceil(exact_share(min_support) * n_subjects))
