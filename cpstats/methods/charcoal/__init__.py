"""charcoal (Gao and Wang): its estimators, its test and its null law. Internal."""
