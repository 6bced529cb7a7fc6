"""The folder of a finished run: opening it, and drawing its report again."""

from eegdask.compute.progress import Reporter
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.results.folder import Folder
from eegdask.results.upgrade import open_folder
from eegdask.running.pipelines import recorded_page
from eegdask.study.ledger import Ledger
from eegdask.study.results import Results


def open_results(folder: PathLike) -> Results:
    """Open the output folder of a finished run.

    Parameters
    ----------
    folder : path
        The `out` of the run.

    Returns
    -------
    Results
        `results[name]` reads one of its `tables`, and `record` holds the content of `run.json`.

    Raises
    ------
    InputError
        If the folder holds no run, an unfinished one, or one of a newer format.

    Examples
    --------
    >>> import eegdask as ed
    >>> arrays = [ed.simulate_eeg(["O1"], seconds=10, seed=seed) for seed in range(8)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["O1"], groups=["A", "B"] * 4)
    >>> _ = ed.run("discover", data=corpus, out="results", settings={"predict": False})
    >>> ed.open_results("results").has("place_tests")
    True
    """
    opened = open_folder(folder)
    return Results(opened.record, opened.content, recorded_page)


def write_report(folder: PathLike) -> str:
    """Draw report.html and the figures again from a finished run. Returns the page's path."""
    open_folder(folder)  # which refuses any other folder, before the lock is made in it
    location = Location.of(folder)
    with locked(location) as confirm_lock:
        opened = open_folder(folder)  # as it is now that no run can change it
        assert isinstance(opened.content, Folder)
        ledger = Ledger(location, opened.record, Reporter(), confirm_lock)
        ledger.redraw(recorded_page, opened.content)
    return (location / "report.html").url
