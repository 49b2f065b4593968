"""How one local search moves, and where local searches start."""
