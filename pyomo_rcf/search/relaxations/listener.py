"""What a tree and its relaxations tell of their steps, so that a certificate can repeat them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from pyomo_rcf.proof.problem import Core, Floats, Indices
from pyomo_rcf.proof.routes.cuts import Row
from pyomo_rcf.search.relaxations.decisions import Disjunction


class Listener(Protocol):
    """Rows and columns are those of the problem that the tree's cores lead back to.

    Each step is in the node that is being searched. The side above a split comes first.
    """

    def bound(
        self, rows: Indices, multipliers: Floats, is_ray: bool, added: Sequence[Row] = ()
    ) -> None:
        """Multipliers on the rows, and then on the added ones, narrowed or closed the node."""

    def block_bound(self, rows: Indices, multipliers: Floats, downs: Indices, ups: Indices) -> None:
        """Multipliers on the linking rows held these columns at their lower and upper bounds."""

    def pattern_bound(self, rows: Indices, multipliers: Floats) -> None:
        """Multipliers on the linking rows thinned the diagrams, or closed the node."""

    def refine(self, number: int, rows: Indices) -> None:
        """These rows, with a line for each copy, have gone into a kind's diagram."""

    def propagate(self, rows: Indices) -> None:
        """Each of these rows in turn narrowed the node."""

    def split(self, core: Core, upper: Floats, disjunction: Disjunction) -> None:
        """The node, with these upper bounds on the core's columns, has two children."""

    def leaf(self) -> None:
        """The node has none."""
