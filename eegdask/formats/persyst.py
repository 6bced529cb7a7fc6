"""Persyst files, as MNE reads them."""

from eegdask.formats.common.format import Format
from eegdask.formats.common.through_mne import open_other

FORMAT = Format((".lay",), open_other, companion_suffixes=(".dat",))
