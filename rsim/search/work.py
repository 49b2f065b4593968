"""The plumbing that lets a step be a generator, which yields requests and is sent answers."""

from collections.abc import Generator, Iterable
from typing import Any, TypeVar

from rsim.executors.protocol import Request

Answer = TypeVar("Answer")
Work = Generator[list[Request], list[Any], Answer]


def together(works: Iterable[Work[Answer]]) -> Work[list[Answer]]:
    """Advance several pieces of work side by side, with their requests pooled."""
    pending = dict(enumerate(works))
    results: dict[int, Answer] = {}
    answers: dict[int, Any] = dict.fromkeys(pending)
    while pending:
        asked: dict[int, list[Request]] = {}
        for index, work in list(pending.items()):
            try:
                asked[index] = work.send(answers[index])
            except StopIteration as end:
                results[index] = end.value
                del pending[index]
        if asked:
            pooled = iter((yield [request for requests in asked.values() for request in requests]))
            answers = {index: [next(pooled) for _ in requests] for index, requests in asked.items()}
    return [results[index] for index in sorted(results)]
