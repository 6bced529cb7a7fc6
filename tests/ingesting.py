"""A small recording, and reading files back into a store."""

import shutil

import numpy as np

import eegdask as ed
from eegdask.corpus.describe import warnings_about

NAMES = ["Fz", "Cz", "O1"]
DATA = np.random.default_rng(0).integers(-50, 50, (3, 1280)).astype(float)


def read(path, **settings):
    store = path.parent.with_name(path.parent.name + "-store")
    shutil.rmtree(store, ignore_errors=True)
    return ed.ingest(path, store, **settings)


def said(corpus):
    return "\n".join(warnings_about(corpus))
