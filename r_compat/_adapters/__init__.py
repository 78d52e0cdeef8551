"""One module for each R package: `check(result, run)` restates the problem and compares the answers."""
