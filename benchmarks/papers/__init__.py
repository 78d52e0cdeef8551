"""The papers' simulation tables, rerun: `python -m benchmarks.papers`.

Each paper has a module whose `tables(repeats, seed)` yields `table.Table`s. `repeats` is None unless
the user asks for a number of draws, and each table then takes the number that docs/reproductions.md shows.
"""
