"""
How do I use more cores, or a cluster?
======================================

eegdask cuts its work into small tasks, and Dask hands them to *workers*. These are processes, on
your machine or on many. Open a Dask ``Client``, and every function uses its workers. Nothing else
in your script changes, and neither do the results.
"""

import tempfile

import matplotlib.pyplot as plt
from distributed import Client

import eegdask as ed


def count_motifs(store):
    """A store is a corpus on disk, from which each worker reads only the part that it needs."""
    motifs = ed.mine(ed.open_corpus(store), min_support=0.5).compute()
    return motifs.groupby(["length", "group"]).size().unstack(fill_value=0)


# %%
# Workers import your script as they start, so the work must stand under this ``if``. A notebook
# does not need it. For a cluster that is running already, write ``Client("tcp://its-name:8786")``,
# and keep the store where all its machines see it. :doc:`/clusters` covers SLURM and Kubernetes.

if __name__ == "__main__":
    channels = ["Fz", "Cz", "Pz", "Oz"]
    arrays = [ed.simulate_eeg(channels, seconds=20, seed=person) for person in range(40)]
    corpus = ed.from_arrays(arrays, sfreq=128, channels=channels, groups=["A", "B"] * 20)
    store = tempfile.mkdtemp()
    ed.preprocess(corpus, ica=False, resample=32, store=store)

    alone = count_motifs(store)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"):
        on_workers = count_motifs(store)
    print("The workers found the same:", on_workers.equals(alone))

    figure, axis = plt.subplots(figsize=(6, 3.5), layout="constrained")
    on_workers.plot.bar(ax=axis, rot=0, xlabel="Points in the motif", ylabel="Frequent motifs")
