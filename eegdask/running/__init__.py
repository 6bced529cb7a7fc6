"""Whole studies: settings, stages and resuming."""

from importlib import resources


def bundled_names() -> list[str]:
    """A pipeline is a file in pipelines/, and the folder of its name in `studies`."""
    files = (file.name for file in resources.files("eegdask.bundled").iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))
