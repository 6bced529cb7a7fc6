"""Ingesting the cohort with the command, beside release 0.1.0, in turns."""

import shutil
import tempfile
from pathlib import Path

from common import cohort_folder, python, released, seconds, show

ROUNDS = 4


def ingest_with(code, store):
    shutil.rmtree(store, ignore_errors=True)
    options = ["--preset", "adhd-children", "--workers", 2]
    return seconds(
        lambda: python("-m", "eegdask", "ingest", cohort_folder(), store, *options, cwd=code)
    )


def main():
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "store")
        codes = (released(Path(scratch, "released")), Path(__file__).parents[1])
        rounds = [[ingest_with(code, store) for code in codes] for _ in range(ROUNDS)]
    before, now = map(min, zip(*rounds, strict=True))
    show(
        f"ingest ({now:.1f} s) over 0.1.0 ({before:.1f} s)", f"{now / before:.2f}x", "at most 1.2x"
    )


if __name__ == "__main__":
    main()
