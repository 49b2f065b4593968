"""Running what searches ask for: in this process, in worker processes, or on Ray."""
