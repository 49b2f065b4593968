def finish(tasks):
    """The day on which both tasks are done."""
    return tasks[0].max()
