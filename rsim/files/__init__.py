"""Problem files and the data files they name."""
