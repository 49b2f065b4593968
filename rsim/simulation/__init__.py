"""Running the model: sampling its inputs, calling it, and adding up a block of replications."""

import contextvars

# Whether to keep models out of this process. It is here so that setting it imports nothing heavy.
APART = contextvars.ContextVar("APART", default=False)
