"""The public classes: check the data, pick a family, run a method, build the result. Internal."""
