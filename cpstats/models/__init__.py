"""One file a model: checks the options, picks a method, builds the result. Internal."""
