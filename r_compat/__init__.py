"""Cross-checks of cpstats against R, through rpy2."""
