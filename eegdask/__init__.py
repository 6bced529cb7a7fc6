"""Exact EEG motif mining and group statistics on Dask. A research tool, never a diagnosis."""

from lazy_loader import attach_stub as _attach_stub

from eegdask.version import __version__ as __version__

# __init__.pyi lists the exports. Each is loaded on first use, so that the command starts without
# numba, MNE and Dask.
__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)
