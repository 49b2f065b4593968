"""Random problems that mix the features, each with an answer that shares no code with rsim."""
