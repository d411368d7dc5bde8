"""Fill the list from around its own solutions, so that fewer whole solves are needed."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.proof.problem import Indices, Problem
from pyomo_rcf.search.questions.listing import tree_over
from pyomo_rcf.search.questions.pool import Box, Pool
from pyomo_rcf.search.scheduler import Task
from pyomo_rcf.search.tree import FEW_NODES

# How many integers are freed. It then follows what a tree of a few nodes can finish.
_FIRST_SIZE, _GROWTH, _SHRINKAGE = 10.0, 1.1, 0.8


class NearbyListing(Task):
    """It frees a few related integers of a listed solution, and proves nothing."""

    phase = "heuristics"

    def __init__(self, given: Problem, pool: Pool, budget: Budget) -> None:
        self._given, self._pool, self._budget = given, pool, budget
        self._random, self._size = np.random.default_rng(0), _FIRST_SIZE
        self._integers = np.flatnonzero(given.integer & (given.lower < given.upper))
        self._visits = np.zeros(len(self._integers))
        self.is_over = len(self._integers) <= _FIRST_SIZE

    def share(self, weight: float) -> float:
        return weight

    def run(self, work: float) -> None:
        end = self._budget.work + work
        while self._budget.work < end and not self._pool.is_done:
            self._step()

    def _step(self) -> None:
        given, pool, integers = self._given, self._pool, self._integers
        listed, freed = pool.solutions, self._related()
        # The better ones are drawn more often.
        start, one, other = (listed[int(len(listed) * k)] for k in self._random.random(3) ** 2)
        # A change that is cheap in one solution is mostly cheap in another.
        if len(change := integers[(one != other)[integers]]) <= len(freed):
            freed[len(freed) - len(change) :] = change
        lower, upper = np.where(given.integer, start, [given.lower, given.upper])
        lower[freed], upper[freed] = given.lower[freed], given.upper[freed]
        tree = tree_over(Box(pool.bound, lower, upper), given, pool, self._budget)
        tree.search(lambda: tree.nodes < FEW_NODES)
        factor = _SHRINKAGE if tree.is_open else _GROWTH
        self._size = min(max(2, factor * self._size), len(integers))

    def _related(self) -> Indices:
        """From an integer that was seldom freed, along short rows first."""
        given, random, matrix = self._given, self._random, self._given.matrix
        self._budget.spend(matrix.nnz / 5)
        # The nodes are the columns and then the rows.
        count = given.column_count + given.row_count
        lengths = given.row_sizes[matrix.indices] * (0.5 + random.random(matrix.nnz))
        starts = np.r_[matrix.indptr, np.full(given.row_count, matrix.nnz)]
        arcs = lengths, matrix.indices + given.column_count, starts
        first = self._integers[(self._visits + random.random(len(self._visits))).argmin()]
        distances = csgraph.dijkstra(sparse.csr_matrix(arcs, (count, count)), False, first)
        nearest = np.argsort(distances[self._integers])[: round(self._size)]
        self._visits[nearest] += 1
        return self._integers[nearest]
