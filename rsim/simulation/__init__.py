"""Running the model: sampling its inputs, calling it, and adding up a block of replications."""
