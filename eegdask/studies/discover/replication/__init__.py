"""Testing the frozen findings of a discover study on another cohort."""
