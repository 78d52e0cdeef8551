"""The published methods and tests: a folder for each paper, and the named searches. Internal."""
