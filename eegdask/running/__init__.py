"""Pipelines: finding a study by its name, and running it from files into a folder."""

from importlib import resources


def bundled_names() -> list[str]:
    """Return the name of each module or package in `studies`, and of each file in pipelines/."""
    folders = (resources.files("eegdask") / "studies", resources.files("eegdask.bundled"))
    files = (file.name for folder in folders for file in folder.iterdir())
    stems = {name.partition(".")[0] for name in files if not name.startswith(("_", "."))}
    return sorted({stem.replace("_", "-") for stem in stems})
