"""What each search follows: statistics of the outputs, and limits on them."""
