"""The parts of `detect_by`: naming the groups, fitting each, and doing so on a Dask cluster."""
