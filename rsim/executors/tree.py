"""Block sums add up in one fixed binary tree, so their bits never depend on who ran what."""

from collections.abc import Callable, Iterator

from rsim.simulation.sums import Sums

Node = tuple[int, int]  # its first block, and its width: a power of two that divides the first


def node_sums(block: Callable[[int], Sums], node: Node, blocks: int) -> Sums:
    first, width = node
    if width == 1:
        return block(first)
    half = width // 2
    left = node_sums(block, (first, half), blocks)
    if first + half >= blocks:
        return left
    return left + node_sums(block, (first + half, half), blocks)


class Tally:
    """The finished nodes of one batch, with siblings merged as soon as both are in."""

    def __init__(self, blocks: int, nodes: dict[Node, Sums] | None = None) -> None:
        self.blocks = blocks
        self.nodes = dict(nodes or {})
        self._root = (0, 1 << (blocks - 1).bit_length())

    @property
    def total(self) -> Sums | None:
        return self.nodes.get(self._root)

    def add(self, node: Node, sums: Sums) -> None:
        first, width = node
        while width < self._root[1]:
            sibling = (first ^ width, width)
            if sibling[0] < self.blocks:
                if sibling not in self.nodes:
                    break
                other = self.nodes.pop(sibling)
                sums = sums + other if first < sibling[0] else other + sums
            first, width = first & ~width, 2 * width
        self.nodes[first, width] = sums

    def missing(self) -> Iterator[range]:
        start = 0
        for first, width in [*sorted(self.nodes), (self.blocks, 0)]:
            if start < first:
                yield range(start, first)
            start = first + width


def leading_node(span: range, most: int) -> Node:
    """The widest node at the front of `span` with at most `most` blocks."""
    width = 1 << (max(min(most, len(span)), 1).bit_length() - 1)
    return span.start, min(width, span.start & -span.start or width)
