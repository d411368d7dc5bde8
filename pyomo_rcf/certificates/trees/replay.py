"""Make a tree's moves on a copy of the model, and keep the bounds that all its leaves share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import Exact, ExactModel, Row, exact
from pyomo_rcf.certificates.grid import snapped
from pyomo_rcf.certificates.links import link_row, switched_off
from pyomo_rcf.certificates.meter import FRACTION
from pyomo_rcf.certificates.proof import IN_BRANCHES, InvalidMove, Tree, Vector
from pyomo_rcf.certificates.trees import diagrams, reductions
from pyomo_rcf.certificates.trees.blocks import Blocks
from pyomo_rcf.certificates.trees.fleets import Fleet
from pyomo_rcf.certificates.trees.orders import Order


class Replay:
    """Each move is a method. docs/certificates.md says what they take, and why they hold.

    A move with poor arguments proves less. One with malformed arguments raises `InvalidMove`, or
    a `LookupError` for a number that stands for nothing.
    """

    def __init__(self, outer: Checker, tree: Tree) -> None:
        given, self._outer, self._meter = outer.model, outer, outer.meter
        entries = sum(len(given.rows[i].columns) + 10 for i in tree.constraints)
        # With `finish`.
        self._meter.spend(entries + 30 * (len(outer.lower) + 10))
        self._meter.keep(entries + 10 * len(outer.lower))
        self._columns = order = list(dict.fromkeys([*tree.variables, *range(len(outer.lower))]))
        places = {j: place for place, j in enumerate(order)}.__getitem__

        def renumbered(row: Row) -> Row:
            columns = list(map(places, row.columns))
            return Row(columns, row.numerators, row.denominator, row.lower, row.upper)

        rows = [renumbered(given.rows[i]) for i in tree.constraints]
        by_column: Any = (
            [own[j] for j in order] for own in (outer.lower, outer.upper, given.integer)
        )
        model = ExactModel(given.sign, renumbered(given.cost), given.offset, rows, *by_column)
        self.checker = checker = Checker(model, outer.limit, self._meter)
        model.lower, model.upper, checker.is_empty = checker.lower, checker.upper, outer.is_empty
        # The model's integers that a column still equals. Of the others, what was known last, and
        # the column that counts them since, if any.
        self._same = {j for j, is_integer in enumerate(model.integer) if is_integer}
        self._changed: dict[int, tuple[Exact | None, Exact | None, int | None]] = {}
        self._held: dict[tuple[int, int], dict[int, Exact]] = {}
        self._blocks, self._orders = Blocks(checker), list[Order]()
        # By the number of its order.
        self._fleets: dict[int, Fleet] = {}
        self._diagrams: list[diagrams.Diagram] = []
        self._open: list[
            tuple[Callable[[], None], list[diagrams.Diagram], dict[int, Exact], int]
        ] = []
        self._has_branches = self._is_over = False
        # By column: its bounds over the leaves in which it is live, and how many those are.
        self._hull: dict[int, list[Any]] = {}
        self._leaves = 0

    def make(self, move: list[Any]) -> None:
        if self._is_over or (self._has_branches and move[0] not in IN_BRANCHES):
            raise InvalidMove("it comes too late")
        self._meter.spend(20)
        getattr(self, move[0])(*move[1:])

    def finish(self) -> None:
        """Give the outer checker the bounds of the model's integers."""
        if not self._is_over:
            raise InvalidMove("a branch has no leaf")
        outer, zero = self._outer, [0, 0, 0]
        outer.is_empty |= not self._leaves

        def over_leaves(j: int) -> tuple[Exact | None, Exact | None]:
            low, high, count = self._hull.get(j, zero)
            return (low, high) if count == self._leaves else _around(low, high, 0, 0)

        known = [(j, *over_leaves(j)) for j in self._same]
        for j, (low, high, total) in self._changed.items():
            known += [(j, low, high)] + (
                [] if total is None else [(j, None, over_leaves(total)[1])]
            )
        for j, low, high in known:
            for outward, value in (-1, low), (1, high):
                if value is not None:
                    outer.bound(self._columns[j], outward, value)

    def drop(self, rows: list[int]) -> None:
        for i in rows:
            self.checker.model.rows[i] = reductions.FREE_ROW

    def substitute(self, columns: list[int], rows: list[int]) -> None:
        self._change(columns)
        reductions.substitute(self.checker, dict(zip(columns, rows, strict=True)))

    def dominate(self, columns: list[int]) -> None:
        self._change(columns)
        reductions.dominate(self.checker, columns)

    def whole(self, columns: list[int]) -> None:
        # A flow that is held at its lower bound is whole already, and stays.
        held = self._held
        self._change([])
        self._held = held
        reductions.make_whole(self.checker, columns)

    def merge(self, firsts: list[int], seconds: list[int]) -> None:
        pairs = dict(zip(seconds, firsts, strict=True))
        totals = {j: pairs.get(j, j) for j in (*pairs, *pairs.values()) if j in self._same}
        self._change([*firsts, *seconds])
        self._changed.update({j: (*self._changed[j][:2], total) for j, total in totals.items()})
        reductions.merge(self.checker, pairs)

    def _change(self, columns: list[int]) -> None:
        """These columns no longer hold the model's values. What rests on old rows is forgotten."""
        checker, changed = self.checker, set(columns)
        # For the pass over the model that follows.
        self._meter.spend(checker.model.size + 5 * len(checker.model.rows) + len(columns), 6)
        for j, (low, high, total) in self._changed.items():
            self._changed[j] = low, high, None if total in changed else total
        for j in changed & self._same:
            self._changed[j] = checker.lower[j], checker.upper[j], None
        self._same -= changed
        self._held, self._blocks, self._orders, self._diagrams = {}, Blocks(checker), [], []
        self._fleets = {}

    def grid(self) -> None:
        checker, meter, cost = self.checker, self._meter, self.checker.model.cost
        meter.spend(len(cost.columns) + 5 * len(set(cost.numerators)) + 20, 3 * FRACTION)
        fixed = [low for j in cost.columns if (low := checker.lower[j]) == checker.upper[j]]
        bits = meter.lcm({low.denominator for low in fixed if low}).bit_length()
        meter.spend(len(fixed) + 1, FRACTION, bits, bits)
        checker.limit = meter.checked(snapped(checker.model, checker.limit)[0])

    def imply(self, rows: list[int], integers_only: bool = False) -> None:
        checker = self.checker
        self._meter.spend(len(rows), 3)
        for i in rows:
            row = checker.model.rows[i]
            for y, side in (-1, row.upper), (1, row.lower):
                if side is not None and not checker.is_empty:
                    checker.tighten(checker.consequence({i: y}, True), integers_only)

    def afford(self) -> None:
        self.checker.tighten(self.checker.consequence({}, False), integers_only=False)

    def hold(self, switch: int, off: bool, multipliers: Vector) -> None:
        """With the switch off, the rows leave no room to the columns with a positive slope."""
        checker, held = self.checker, self._held.setdefault((self._binary(switch), off), {})
        with switched_off(checker, switch, off, held, multipliers):
            found = checker.consequence(multipliers, True)
        if found is not None and not found.unanchored and found.room <= 0:
            lower: list[Any] = checker.lower
            count = len(held)
            held.update((j, lower[j]) for j, d in found.slopes.items() if d > 0 and j != switch)
            self._meter.keep(len(held) - count)

    def link(self, switch: int, off: bool, flows: list[int]) -> None:
        checker, held = self.checker, self._held.get((switch, off), {})
        self._meter.spend(len(flows), 2 * FRACTION)
        for j in flows:
            row, most = reductions.FREE_ROW, checker.upper[j]
            if j in held and most is not None:
                row = link_row(j, switch, off, held[j], most)
            checker.add_row(row)

    def row(self, terms: Vector, multipliers: Vector) -> None:
        row = self.checker.row_of(_exact(terms), None, None)
        self.checker.add_row(replace(row, upper=self.checker.most(row, multipliers)))

    def order(self, rises: bool, nodes: list[Any], arcs: list[Any]) -> None:
        self._orders.append(Order.of_columns(self.checker, 1 if rises else -1, nodes, arcs))

    def fleet(self, rises: bool, nodes: list[Any], vehicles: list[Any]) -> None:
        fleet = Fleet(self.checker, 1 if rises else -1, nodes, vehicles)
        self._fleets[len(self._orders)] = fleet
        self._orders.append(fleet.clock)

    def load(self, order: int, is_turned: bool, nodes: list[Any], limits: list[Any]) -> None:
        self._orders.append(self._fleets[order].load(is_turned, nodes, limits))

    def inside(self, order: int, nodes: list[int]) -> None:
        self.checker.add_row(self._orders[order].inside(nodes))

    def entered(self, order: int, nodes: list[int], visited: int) -> None:
        self.checker.add_row(self._orders[order].entered(nodes, visited))

    def path(self, order: int, arcs: list[int]) -> None:
        self.checker.add_row(self._orders[order].path(arcs))

    def duration(self, order: int) -> None:
        self.checker.add_row(self._orders[order].duration())

    def ways(self, order: int, precedences: list[Any], multipliers: Vector) -> None:
        self._orders[order].find_ways(precedences, multipliers)

    def reach(self, order: int, start: int, end: int, nodes: list[int]) -> None:
        self.checker.add_row(self._orders[order].reach(start, end, nodes))

    def late(self, order: int) -> None:
        for j in self._orders[order].late_arcs():
            self.checker.bound(j, 1, 0)

    def block(self, switch: int | None, row: int | None, is_upper: bool, *flows: list[int]) -> None:
        held: list[dict[int, Exact]] = [{}, {}]
        for value, own in enumerate(flows) if switch is not None else ():
            assert switch is not None
            known = self._held.get((self._binary(switch), value), {})
            held[value] = {j: known[j] for j in own if j in known}
        side = None
        if row is not None:
            own_row = self.checker.model.rows[row]
            self._meter.spend(len(own_row.columns), 2)
            one_sided = replace(own_row, lower=None) if is_upper else replace(own_row, upper=None)
            side = reductions.sides_of(one_sided)[0]
        self._blocks.add(switch, side, held)

    def switch_row(self, terms: Vector, multipliers: Vector) -> None:
        weights = _exact(terms)
        with self._meter.freeing():
            most = self._blocks.most(weights, multipliers)
        self._blocks.join(reductions.sides_of(self.checker.row_of(weights, None, most)))

    def join(self, row: int) -> None:
        self._meter.spend(len(self.checker.model.rows[row].columns) + 20, 3)
        self._blocks.join(reductions.sides_of(self.checker.model.rows[row]))

    def count(self, columns: list[int]) -> None:
        """A new integer, and the row that makes it the sum of these."""
        checker, model = self.checker, self.checker.model
        self._meter.spend(10 * len(columns) + len(checker.lower))
        ends: list[Any] = [[own[j] for j in columns] for own in (checker.lower, checker.upper)]
        if len(set(columns)) < len(columns) or not all(model.integer[j] for j in columns):
            raise InvalidMove("it counts a variable twice, or one that need not be whole")
        for bounds, own in zip((checker.lower, checker.upper), ends, strict=True):
            bounds.append(None if None in own else self._meter.checked(sum(own)))
        model.integer.append(True)
        checker.forget_zeros()
        checker.add_row(Row([*columns, len(model.integer) - 1], [1] * len(columns) + [-1], 1, 0, 0))

    def diagram(self, copies: list[list[list[int]]]) -> None:
        new = diagrams.Diagram.over(self.checker, [columns for (columns,) in copies])
        self._diagrams = [*self._diagrams, new]
        columns = [j for own in self._diagrams for copy in own.copies for j in copy]
        self._meter.spend(len(columns), 2)
        if len(set(columns)) < len(columns):
            raise InvalidMove("a variable is in two diagrams, or twice in one")

    def refine(self, number: int, rows: list[list[list[int]]]) -> None:
        self._meter.spend(len(self._diagrams))
        self._diagrams = own = list(self._diagrams)
        own[number] = own[number].refined(self.checker, [places for (places,) in rows])

    def pattern_bound(self, multipliers: Vector) -> None:
        self._diagrams = diagrams.thinned(self.checker, self._diagrams, multipliers)

    def propagate(self, rows: list[int]) -> None:
        self.imply(rows, integers_only=True)

    def bound(self, multipliers: Vector, ray: bool) -> None:
        if not (checker := self.checker).is_empty:
            checker.tighten(checker.consequence(multipliers, ray), integers_only=True)

    def block_bound(self, multipliers: Vector, downs: list[int], ups: list[int]) -> None:
        if not self.checker.is_empty:
            with self._meter.freeing():
                self._blocks.tighten(multipliers, downs, ups)

    def split(self, terms: Vector, value: int) -> None:
        """First the branch in which the terms add up to more than the value."""
        form, integer = _exact(terms), self.checker.model.integer
        if not all(type(a) is int and integer[j] for j, a in form.items()):
            raise InvalidMove("it splits on a sum that need not be whole")
        self._has_branches = True
        self._meter.note(value)
        self._open.append((self.checker.mark(), self._diagrams, form, value))
        self._assume(form, -1, value + 1)

    def leaf(self) -> None:
        checker, hull, self._has_branches = self.checker, self._hull, True
        self._leaves += not checker.is_empty
        self._meter.spend(0 if checker.is_empty else len(checker.live.columns), 10)
        for j in () if checker.is_empty else checker.live.columns:
            if checker.model.integer[j]:
                ends = checker.lower[j], checker.upper[j]
                low, high, count = hull.get(j) or (*ends, 0)
                hull[j] = [*_around(low, high, *ends), count + 1]
        self._is_over = not self._open
        if self._open:
            take_back, self._diagrams, form, value = self._open.pop()
            take_back()
            self._assume(form, 1, value)

    def _assume(self, form: dict[int, Exact], outward: int, value: int) -> None:
        if list(form.values()) == [1]:
            self.checker.bound(next(iter(form)), outward, value)
        else:
            self.checker.add_row(self.checker.row_of(form, *(None, value)[::outward]))

    def _binary(self, j: int) -> int:
        if not self.checker.is_binary(j):
            raise InvalidMove("a switch is no binary")
        return j


def check_tree(outer: Checker, tree: Tree) -> None:
    """The outer checker gains what the tree proves. An `InvalidMove` says where it fails."""
    place = "its tree"
    try:
        with outer.meter.freeing():
            replay = Replay(outer, tree)
            for number, move in enumerate(tree.moves, 1):
                place = f"move {number} of its tree ({move[0]})"
                replay.make(move)
            place = "the end of its tree"
            replay.finish()
    except (InvalidMove, LookupError, ValueError) as error:
        cause = error if isinstance(error, InvalidMove) else "it names what is not there"
        raise InvalidMove(f"at {place}, {cause}") from error


def _exact(terms: Vector) -> dict[int, Exact]:
    return {j: exact(a) for j, a in terms.items() if a}


def _around(low: Any, high: Any, other_low: Any, other_high: Any) -> tuple[Any, Any]:
    return (
        None if low is None or other_low is None else min(low, other_low),
        None if high is None or other_high is None else max(high, other_high),
    )
