"""What the cleaning of `discover` keeps of the brain, and what it leaves of blinks."""

from multiprocessing import get_context

import numpy as np
from changes import around, band_passed, bump, cleaning, onsets, people, robust_sd, train
from common import cohort_folder, serial, show
from scipy.io import loadmat
from scipy.signal import find_peaks

import eegdask as ed

BY_SIZE = {"artefacts": "size", "ica_kurtosis": 10}
SITES = (["C3"], ["T8"], ["O1"], ["Fz"], ["F7"], ["Fp1"], ["Fp1", "Fp2"])
FORMS = {
    "spike-waves": lambda t: -bump(t, 0.015) - 0.5 * bump(t - 0.18, 0.07),
    "positive spikes": lambda t: bump(t, 0.012),
}
N_CHILDREN = 60


def cleaned(arrays, channels, sfreq, **changed):
    corpus = ed.from_arrays(arrays, sfreq=sfreq, channels=channels)
    corpus = ed.preprocess(corpus, **cleaning(**changed))
    lengths = corpus["n_samples"].to_numpy()
    return [x[:, :n] for x, n in zip(corpus["signal"].to_numpy(), lengths, strict=True)]


def spikes_kept(site, form, changed):
    """The share of children in whom the mean spike keeps 80% of its size. A blanked one has 0."""
    cohort = people("adhd-children")
    rng = np.random.default_rng(0)
    row = cohort.channels.index(site[0])
    arrays, times = [], []
    for number in rng.choice(len(cohort.arrays), N_CHILDREN, replace=False):
        array = cohort.arrays[number]
        times.append(onsets(rng, array.shape[1], 128, 30))
        wave = train(times[-1], array.shape[1], 128, FORMS[form])
        height = 6 * robust_sd(array[row], 128)
        arrays.append(array + height * around(site, cohort.channels, 0.4) * wave)
    filtered = cleaned(arrays, cohort.channels, 128, ica=False, bad_stretches=False)
    after = cleaned(arrays, cohort.channels, 128, **changed)
    shares = [
        np.median(np.nan_to_num(new[row, at])) / np.median(old[row, at])
        for old, new, at in zip(filtered, after, times, strict=True)
    ]
    return np.mean(np.array(shares) >= 0.8)


def blinks_left(changed):
    """A blink is a peak of 5 robust SDs in the mean of Fp1 and Fp2, below 10 Hz."""
    cohort = people("adhd-children")
    after = cleaned(cohort.arrays, cohort.channels, 128, **changed)
    left, of_unblanked = [], []
    for array, new in zip(cohort.arrays, after, strict=True):
        eyes = band_passed(array[:2].mean(axis=0), 128, (1, 10))
        peaks, _ = find_peaks(eyes, height=5 * np.median(np.abs(eyes)) / 0.6745, distance=40)
        if len(peaks) >= 3:
            heights = new[:2, peaks].mean(axis=0) / eyes[peaks]
            left.append(np.nan_to_num(heights).mean() > 0.5)
            unblanked = heights[~np.isnan(heights)]
            of_unblanked.append(len(unblanked) > 0 and np.median(unblanked) > 0.5)
    kept = [np.mean(~np.isnan(new)) for new in after]
    return sum(left), sum(of_unblanked), len(left), np.mean(kept), np.min(kept)


def seizures_lost(changed):
    """Alone, and each in the middle of a minute of the patients' EEG between seizures."""
    folder = cohort_folder().with_name("seizures")
    ictal, between = (
        [loadmat(file)[kind].T.astype(float) for file in sorted((folder / kind).glob("*.mat"))]
        for kind in ("ictal", "interictal")
    )
    between = [part - part.mean() for part in between]
    alone = cleaned(ictal, ["Cz"], 200, **changed)
    joined = [
        np.hstack(
            [*np.roll(between, at, 0)[:6], part - part.mean(), *np.roll(between, at, 0)[6:12]]
        )
        for at, part in enumerate(ictal)
    ]
    within = [x[:, 6 * 655 : 7 * 655] for x in cleaned(joined, ["Cz"], 200, **changed)]
    return [np.mean([np.isnan(x).mean() for x in kind]) for kind in (alone, within)]


def deep_sleep_lost(changed):
    """Of each sleeper's N3, the share that is blanked."""
    folder = cohort_folder().with_name("sleep")
    shares = []
    for file in sorted(folder.glob("excerpt*.txt")):
        array = np.loadtxt(file, skiprows=1)[None]
        stages = np.loadtxt(file.with_name(f"Hypnogram_{file.name}"), skiprows=1)
        is_deep = np.repeat(stages <= 1, 5 * 128)
        (after,) = cleaned([array], ["Cz"], 200, **changed)
        if is_deep.any():
            shares.append(np.isnan(after[0, : len(is_deep)][is_deep]).mean())
    return max(shares)


if __name__ == "__main__":
    serial()
    people("adhd-children")
    with get_context("fork").Pool(2) as pool:
        for name, changed in (("by evidence", {}), ("by size", BY_SIZE)):
            left, unblanked, n, kept, least = blinks_left(changed)
            show(f"{name}: children with blinks left", f"{left} of {n}", "at most 15%")
            show("  judged by the blinks that were not blanked", f"{unblanked} of {n}")
            show("  signal kept, mean and least", f"{kept:.0%}, {least:.0%}", "at least 80%")
            lost = "{:.1%}, {:.1%}".format(*seizures_lost(changed))
            show("  seizures blanked, alone and within a minute", lost)
            show("  deep sleep blanked, at most", f"{deep_sleep_lost(changed):.1%}")
            cases = [(site, form, changed) for form in FORMS for site in SITES]
            for (site, form, _), share in zip(cases, pool.starmap(spikes_kept, cases), strict=True):
                show(f"  {form} at {' and '.join(site)} kept in", f"{share:.0%}", "at least 90%")
