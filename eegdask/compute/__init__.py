"""All of the package's Dask plumbing: maps over blocks, the block planner, and the cluster."""
