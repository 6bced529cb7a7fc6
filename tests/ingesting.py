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


def by_label(opened, field):
    """By label, what the file says of those channels of which it says anything."""
    return {one.label: getattr(one, field) for one in opened.channels if getattr(one, field)}
