"""Runs and sweeps as jobs on a Ray cluster."""
