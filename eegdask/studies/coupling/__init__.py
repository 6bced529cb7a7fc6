"""Whether channels move together differently in the groups, and whether they do so with a lag."""
