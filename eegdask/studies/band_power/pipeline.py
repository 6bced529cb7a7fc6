"""The pipeline `band-power`, and its own parts of the report."""

from typing import Any

from eegdask.studies._series.page import OwnParts
from eegdask.studies._series.pipeline import series_study
from eegdask.studies.band_power.analysis import BandPower


def _method(settings: dict[str, Any]) -> str:
    overlap = settings["overlap"] * settings["seconds"]
    return (
        f"FFT power in the delta to gamma bands was taken in windows of {settings['seconds']:g} s "
        f"overlapping by {overlap:g} s, and each band's series was mined for order-preserving "
        f"patterns of {settings['min_length']} or more windows."
    )


STUDY = series_study("band-power", BandPower, OwnParts(_method))
