"""The tree of a nested copula: its check, and its nodes as arrays."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._models.generic import pairs
from .._results.options import whole

Branch = tuple["int | Branch", ...]  # nested tuples of column numbers
TreeLike = Sequence["int | TreeLike"]

_MOST_DEPTH = 200  # well within Python's limit on recursion


def checked_tree(tree: TreeLike) -> Branch:
    """A user's nested lists as nested tuples, with every column in them once."""
    seen: list[int] = []

    def read(node: object, depth: int) -> Branch:
        if not _is_list(node):
            raise TypeError(
                "tree must be nested lists of column numbers, such as [[0, 1], [2, 3, 4]]; "
                f"got {node!r}."
            )
        children = list(node)  # type: ignore[call-overload]
        if depth > _MOST_DEPTH:
            raise ValueError(f"tree may be at most {_MOST_DEPTH} levels deep.")
        if len(children) < 2:
            raise ValueError(
                f"Each list in tree must join two or more parts, and {children} does not. "
                "Write a column that stands alone without brackets, as in [0, [1, 2]]."
            )
        return tuple(read(c, depth + 1) if _is_list(c) else column(c) for c in children)

    def column(value: object) -> int:
        seen.append(whole("A column in tree", value, 0))
        return seen[-1]

    branch = read(tree, 0)
    if repeated := [j for j, count in Counter(seen).items() if count > 1]:
        raise ValueError(f"tree has column {repeated[0]} more than once.")
    if missing := set(range(len(seen))) - set(seen):
        raise ValueError(
            f"tree is missing column {min(missing)}. It must have each column from 0 to the last."
        )
    return branch


def _is_list(node: object) -> bool:
    return isinstance(node, list | tuple | range) or (
        isinstance(node, np.ndarray) and node.ndim > 0
    )


class Nodes(NamedTuple):
    """A tree's nodes, numbered depth first from the root."""

    parent: np.ndarray  # (nodes,) the root is its own
    owner: np.ndarray  # (d,) the node from which each column hangs
    below: np.ndarray  # (nodes, d) whether a column lies anywhere under a node

    @property
    def own(self) -> np.ndarray:
        """(nodes, d) whether a column hangs from a node itself."""
        return self.owner == np.arange(len(self.parent))[:, None]

    @property
    def ancestors(self) -> np.ndarray:
        """(nodes, nodes) whether the second node is the first, or lies above it."""
        return np.asarray((self.below[:, None] <= self.below).all(2))

    @property
    def meeting(self) -> np.ndarray:
        """(pairs,) the lowest node above both columns of each pair."""
        first, second = pairs(len(self.owner))
        both = self.below[:, first] & self.below[:, second]
        return len(both) - 1 - both[::-1].argmax(0)

    @property
    def names(self) -> list[str]:
        lists = (",".join(map(str, np.flatnonzero(row))) for row in self.below[1:])
        return ["theta", *(f"theta[{columns}]" for columns in lists)]

    @property
    def rounds(self) -> list[np.ndarray]:
        """The nodes below the root, children before parents, in a few groups of like size."""
        sizes, groups = self.below.sum(1), []
        left = np.argsort(sizes, kind="stable")[:-1]
        while len(left):
            alike = sizes[left] <= 4 * sizes[left[0]]
            groups.append(left[alike])
            left = left[~alike]
        return groups


@functools.lru_cache(256)
def nodes_of(tree: Branch) -> Nodes:
    parent: list[int] = []
    paths: dict[int, list[int]] = {}

    def visit(branch: Branch, above: list[int]) -> None:
        path = [*above, len(parent)]
        parent.append(above[-1] if above else 0)
        for child in branch:
            if isinstance(child, tuple):
                visit(child, path)
            else:
                paths[child] = path

    visit(tree, [])
    below = np.zeros((len(parent), len(paths)), bool)
    for column, path in paths.items():
        below[path, column] = True
    owner = [paths[j][-1] for j in range(len(paths))]
    return Nodes(np.array(parent, np.int32), np.array(owner, np.int32), below)


def pruned(tree: Branch, columns: Sequence[int]) -> tuple[Branch, list[int]]:
    """The tree of two or more columns, numbered by their places in `columns`; and its nodes."""
    places, numbers = {j: k for k, j in enumerate(columns)}, iter(range(len(nodes_of(tree).parent)))

    def cut(part: "int | Branch") -> list[tuple["int | Branch", list[int]]]:
        if not isinstance(part, tuple):
            return [(places[part], [])] if part in places else []
        number = next(numbers)
        left = [found for child in part for found in cut(child)]
        if len(left) < 2:
            return left
        return [(tuple(b for b, _ in left), [number, *(k for _, kept in left for k in kept)])]

    return cut(tree)[0]  # type: ignore[return-value]
