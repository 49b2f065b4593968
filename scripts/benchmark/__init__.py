"""Random problems whose answers share no code with rsim, and how well rsim does on them."""
