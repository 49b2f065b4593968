def count(calls):
    return len(calls)
