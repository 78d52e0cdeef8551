"""The default method: its search, its p-values and its intervals. Internal."""
