"""A block's patterns as the paths of a decision diagram (Bergman et al. 2016)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_rcf.proof.problem import Int32s, Mask, int32


@dataclass(frozen=True, eq=False)
class Diagram:
    """Each arc makes a *choice*: a value for a column. Each kind has a root.

    A node's arcs run from its start to the next node's. They lead to later nodes, or to node 0,
    where all paths end.
    """

    starts: Int32s
    heads: Int32s
    choices: Int32s
    roots: Int32s

    @property
    def node_count(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def tails(self) -> Int32s:
        return np.repeat(np.arange(self.node_count, dtype=np.int32), np.diff(self.starts))

    def part(self, is_kept: Mask) -> Diagram:
        before = np.zeros(len(is_kept) + 1, np.int32)
        np.cumsum(is_kept, out=before[1:])
        heads, starts = self.heads[is_kept], before[self.starts]
        is_used = np.r_[np.diff(starts) > 0, True]
        is_used[0] = is_used[heads] = is_used[self.roots] = True
        new = is_used.cumsum(dtype=np.int32) - 1
        return Diagram(starts[is_used], new[heads], self.choices[is_kept], new[self.roots])

    def of_kind(self, number: int) -> Diagram:
        root, end = np.r_[self.roots, self.node_count][number : number + 2].tolist()
        arcs = slice(self.starts[root], self.starts[end])
        starts = int32(np.r_[0, self.starts[root : end + 1] - arcs.start])
        heads = (self.heads[arcs] - (root - 1)).clip(0)
        return Diagram(starts, heads, self.choices[arcs], np.ones(1, np.int32))


def joined(parts: Sequence[Diagram]) -> Diagram:
    """Of one kind each."""
    starts, heads, roots, arcs = [np.zeros(2, np.int32)], [], [1], 0
    for part in parts:
        starts.append(part.starts[2:] + arcs)
        heads.append(np.where(part.heads > 0, part.heads + (roots[-1] - 1), 0))
        roots.append(roots[-1] + part.node_count - 1)
        arcs += len(part.heads)
    arrays = starts, heads, [part.choices for part in parts], [np.array(roots[:-1])]
    return Diagram(*(int32(np.concatenate(own)) for own in arrays))
