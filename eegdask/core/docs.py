"""The parameters that the functions of several studies take, described once."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class _Shared(NamedTuple):
    default: Any
    kind: str
    description: str


_PARAMETERS = {
    "n_permutations": _Shared(
        1000,
        "int",
        "How often the labels are permuted. The smallest possible p is 1 / (n_permutations + 1).",
    ),
    "seed": _Shared(0, "int", "The seed of everything random."),
    "covariates": _Shared((), "list of str", 'Participant columns, or "duration", to adjust for.'),
    "outcome": _Shared(
        None,
        "str, optional",
        "A numeric participant column, such as age or a score, to test instead of the groups.",
    ),
    "strata": _Shared(
        None,
        "str or list of str, optional",
        "A participant column, such as site. Subjects are compared only within their stratum.",
    ),
    "change": _Shared(
        None,
        "(str, str), optional",
        "Two conditions. What is tested is each subject's change from the first to the second.",
    ),
    "repeated": _Shared(
        None,
        "str, optional",
        "The column that holds the two conditions of `change`, where several could.",
    ),
    "related": _Shared(
        None,
        "str, optional",
        "A participant column, such as family. Those who share a value count as one subject.",
    ),
    "audit": _Shared(
        True,
        "bool or dict",
        "Whether to audit the confounds. A dict has the keys of a pipeline's table `audit`, as in "
        '`{"ignore": ["score"], "alpha": 0.1}`.',
    ),
    "recorded": _Shared(
        None,
        "xarray.Dataset, optional",
        "The same recordings before you cleaned them elsewhere, where the audit can see their "
        "blinks and filters. `preprocess` keeps what the audit needs.",
    ),
    "survival": _Shared(
        True,
        "bool",
        "Whether to test each finding again beside each flagged confound. Without that, every "
        "flagged confound puts it in doubt.",
    ),
}
SHUFFLING = ("n_permutations", "seed")
DESIGN = ("covariates", "outcome", "strata", "change", "repeated", "related")
AUDIT = ("audit", "recorded")


def shared_parameters(*names: str) -> Callable[[Function], Function]:
    """Show shared parameters, which a function takes through `**settings`, in its help.

    Their descriptions replace `{shared}` in its docstring. `**settings` stays in the signature only
    if the docstring describes it.
    """

    def describe(function: Function) -> Function:
        *own, settings = inspect.signature(function).parameters.values()
        entries = []
        for name in names:
            default, kind, description = _PARAMETERS[name]
            own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
            entries += [
                f"{name} : {kind}",
                *(f"    {line}" for line in textwrap.wrap(description, 92)),
            ]
        text = inspect.cleandoc(function.__doc__ or "")
        if "\n**settings\n" in text:
            own.append(settings)
        function.__doc__ = text.replace("{shared}", "\n".join(entries))
        setattr(function, "__signature__", inspect.signature(function).replace(parameters=own))  # noqa: B010
        return function

    return describe
