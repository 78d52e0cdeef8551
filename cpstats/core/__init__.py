"""What every layer shares: the problem, the three protocols, options, limits and compiling. Internal."""
