"""Ways to measure the influence. Each plans batches, and reads their sums as an Estimate."""
