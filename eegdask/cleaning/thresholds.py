"""The fixed limits of the automatic steps, which a report's methods quote."""

# Bad channels
FEWEST_CHANNELS = 5  # among fewer, the median channel says little
MOST_BAD_SHARE = 0.25
FLAT_RATIO = 15  # the three ratios are of robust SDs, between a channel and the median channel
LARGE_RATIO = 5
HUGE_RATIO = 15
UNRELATED = 0.3  # a channel's largest absolute correlation with another
SHARED = 0.7
COMMON_SHARE = 0.75  # of the variance, from which a signal in all channels hides a bad one

# Bad stretches
ARTEFACT_SDS = 8
MARGIN_SECONDS = 0.25
WIDESPREAD_SHARE = 0.1
MOVEMENT_SDS = 100
MOVEMENT_SHARE = 0.5
# By evidence, what passes ARTEFACT_SDS must also be one of these:
MUSCLE_HZ = 18  # faster than this
STEP_SDS = 8  # on a shift of the unfiltered baseline by so much
LONE_SDS = 20  # this large, and no part of a lasting rhythm

# Blinks and spikes, in SDs of the seconds around them
BLINK_SDS = 3
SPIKE_SDS = 4
BLINK_FALL_OFF = 0.9  # the most that a blink has of its height, a row behind the eyes
BLINK_LEFT = 1 / 3  # of its height after ICA, from which it is blanked
BLINK_SECONDS = 0.35  # blanked to each side of its peak

# ICA that is sized to the corpus
FEWEST_COMPONENTS = 12
MOST_COMPONENTS = 32
SAMPLES_A_WEIGHT = 20  # n components have n * n weights
MOST_SAMPLES_A_WEIGHT = 50
MOST_FASTICA_STEPS = 200  # artefacts settle early, and Gaussian components never do
