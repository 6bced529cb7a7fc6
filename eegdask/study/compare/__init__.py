"""`compare` and `reliability`: the runner, given the measures of a user."""
