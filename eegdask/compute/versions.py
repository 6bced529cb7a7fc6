"""Whether a scheduler or a worker has the same packages as this process."""

import sys
from functools import cache
from importlib.metadata import version

from eegdask.errors import InputError
from eegdask.version import __version__

_EXACT = ("eegdask", "dask", "distributed")
_SAME_MINOR = ("numpy", "pandas", "pyarrow", "scipy", "xarray", "zarr", "mne", "scikit-learn")
# Sent as text, since the other side may lack eegdask or be unable to unpickle our functions.
VERSIONS_EXPRESSION = f"""(lambda load: {{
    "python": "%d.%d" % load("sys").version_info[:2],
    **{{
        package.name.lower(): package.version
        for name in {(*_EXACT, *_SAME_MINOR)!r}
        for package in list(load("importlib.metadata").distributions(name=name))[:1]
    }},
    **({{"eegdask": load("eegdask").__version__}} if load("importlib.util").find_spec("eegdask")
       else {{}}),
}})(__import__("importlib").import_module)"""


def require_same_versions(who: str, theirs: dict[str, str]) -> None:
    differing = []
    for name, release in _own_versions().items():
        if _compared_part(name, theirs.get(name, "")) != _compared_part(name, release):
            differing.append(f"{name} {theirs.get(name, 'missing')} (here {release})")
    if differing:
        raise InputError(
            f"{who} has other versions than this client: {', '.join(differing)}. "
            "Install the same environment everywhere."
        )


@cache
def _own_versions() -> dict[str, str]:
    ours = {name: version(name) for name in (*_EXACT[1:], *_SAME_MINOR)}
    return ours | {"eegdask": __version__, "python": "{}.{}".format(*sys.version_info)}


def _compared_part(name: str, release: str) -> list[str]:
    parts = release.split(".")
    return parts if name in _EXACT else parts[:2]
