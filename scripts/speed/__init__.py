"""rsim beside its alternatives, each figure a ratio within one run."""
