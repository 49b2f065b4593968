"""Uncertainty sets: from what is known of an input to a set that can minimise a linear cost."""
