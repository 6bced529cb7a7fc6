"""The fixed limits of the automatic steps, which a report's methods quote."""

# Bad channels
FEWEST_CHANNELS = 5  # among fewer, the median channel says little
MOST_BAD_SHARE = 0.25
FLAT_RATIO = 15  # the three ratios are of robust SDs, between a channel and the median channel
LARGE_RATIO = 5
HUGE_RATIO = 15
UNRELATED = 0.3  # a channel's largest absolute correlation with another
SHARED = 0.7

# Bad stretches
ARTEFACT_SDS = 8
MARGIN_SECONDS = 0.25
WIDESPREAD_SHARE = 0.1
MOVEMENT_SDS = 100
MOVEMENT_SHARE = 0.5

# ICA that is sized to the corpus
FEWEST_COMPONENTS = 12
MOST_COMPONENTS = 32
SAMPLES_A_WEIGHT = 20  # n components have n * n weights
MOST_SAMPLES_A_WEIGHT = 50
MOST_FASTICA_STEPS = 200  # artefacts settle early, and Gaussian components never do
