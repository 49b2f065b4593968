def overtime(repair, week):
    """The hours of work that do not fit into the week."""
    return max(repair.sum() - week, 0.0)
