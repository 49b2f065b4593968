"""Whole runs and sweeps: problems in, searches on an executor, results and folders out."""
