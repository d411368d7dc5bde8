"""Propose a normal form: presolve, and the totals, copies and slacks that a row defines."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.normal_form import NormalForm, is_bound_to_side
from pyomo_rcf.proof.presolve import MOST_ROUNDS
from pyomo_rcf.proof.problem import Floats, Indices, Mask, Problem, distinct
from pyomo_rcf.proof.routes.widening import with_forced_arcs
from pyomo_rcf.structure.routes.families import FEWEST_NODES, families_of, order_families
from pyomo_rcf.structure.routes.vehicles import idle_definitions, vehicles_of, visit_definitions

# Substitution may add this many entries for each one of the problem.
_MOST_FILL = 2
# Two goods on one arc, each with a least and a most.
_MOST_LINKS_AN_ARC = 4
# A set model may have this share of other rows, and of other columns.
_SIDE_SHARE = 0.02


def normal_form(given: Problem, dominance: bool) -> NormalForm:
    """With ``dominance``, ``total >= cost`` defines the total too."""
    return _reduced(NormalForm.of(given), dominance)


def with_fixed_arcs(
    given: Problem, ones: sparse.csc_array | None, dominance: bool
) -> NormalForm | None:
    """None unless binaries are fixed at one, and they may be arcs. A graph needs them all."""
    ones = sparse.csc_array((given.row_count, 0)) if ones is None else ones
    is_one = given.integer & (given.lower == 1) & (given.upper == 1)
    if not (ones.nnz or is_one.any()) or given.binary.all() or not given.row_count:
        return None
    form = with_forced_arcs(given, ones)
    may_be_arcs = families_of(form.problem) is not None or order_families(
        form.problem, FEWEST_NODES
    )
    return _reduced(form, dominance) if may_be_arcs else None


def _reduced(form: NormalForm, dominance: bool) -> NormalForm:
    plain = form = _without_definitions(form, dominance)
    # The LP of a set model is presolved in its tree, and a second form would need a second LP.
    if has_overlapping_sets(form.problem):
        return form.with_whole_slacks()
    if (fleet := _of_a_fleet(plain)) is not None:
        return fleet
    for _ in range(MOST_ROUNDS):
        if (reduced := form.without_parallel_rows().with_row_bounds()) is form:
            break
        # A graph needs its fixed arcs and its redundant steps, and reads bounds in rows itself.
        if form is plain and families_of(plain.problem) is not None:
            return plain.with_whole_slacks()
        form = _without_definitions(reduced, dominance)
    return form.with_whole_slacks().with_merged_rows()


def _of_a_fleet(form: NormalForm) -> NormalForm | None:
    """With arcs in place of the binaries for a visit, and for a vehicle that sets out."""

    def without(rows: Indices, columns: Indices) -> NormalForm:
        if not len(rows):
            return form
        rows, columns = rows.astype(np.intp), columns.astype(np.intp)
        return form.substituting(rows, columns, form.problem.row_lower[rows]).with_unit_rows()

    form = without(*visit_definitions(form.problem))
    found = vehicles_of(form.problem)
    if found is None or not order_families(form.problem, found.entering.shape[0]):
        return None
    return without(*idle_definitions(form.problem, found))


def has_signs_in_rows(problem: Problem) -> bool:
    """Whether a free column has a row of its own. Until that is a bound, no switch shows."""
    is_free = problem.lower == -np.inf
    return bool(is_free.any() and _has_own_row(problem)[is_free].any())


def _has_own_row(problem: Problem) -> Mask:
    return (problem.row_sizes == 1) @ problem.magnitudes > 0


def has_overlapping_sets(problem: Problem) -> bool:
    """Rows of ones, over two to a column, with a few side rows and other columns."""
    is_side = problem.common_entries != 1
    are_few = all(odd.sum() <= _SIDE_SHARE * len(odd) for odd in (is_side, ~problem.binary))
    return bool(are_few and problem.row_sizes[~is_side].sum() > 2 * problem.column_count)


def _without_definitions(form: NormalForm, dominance: bool) -> NormalForm:
    form = form.with_unit_rows().with_flows()
    for _ in range(MOST_ROUNDS):
        rows, columns, sides = _definitions(form.problem, dominance)
        if not len(rows) or (substituted := form.substituting(rows, columns, sides)) is form:
            break
        form = substituted.with_unit_rows().with_flows()
    return form


def _definitions(problem: Problem, dominance: bool) -> tuple[Indices, Indices, Floats]:
    matrix, degrees = problem.matrix, np.diff(problem.matrix.indptr)
    is_equality = (problem.row_lower == problem.row_upper) & (problem.row_sizes > 1)
    # Rows of ones say what is to be done. Only a free slack or a pair of columns leaves them.
    is_job = is_equality & (problem.common_entries != 0) & (problem.row_sizes > 2)
    is_slack = ~problem.integer & (degrees == 1)
    is_wanted = (is_equality & ~is_job)[matrix.indices]
    at = distinct(np.r_[np.flatnonzero(is_wanted), matrix.indptr[:-1][is_slack]])
    if not len(at):
        return at, at, matrix.data[at]
    rows, columns, entries = matrix.indices[at], problem.entry_columns[at], matrix.data[at]

    def count(marks: Mask | Floats) -> Floats:
        return np.bincount(rows, marks, problem.row_count)[rows]

    is_slack, is_integer, is_job = is_slack[columns], problem.integer[columns], is_job[rows]
    is_free = (np.isinf(problem.lower) & np.isinf(problem.upper) & ~_has_own_row(problem))[columns]
    is_odd = count(entries > 0) * (entries > 0) + count(entries < 0) * (entries < 0) == 1
    is_pair, continuous = problem.row_sizes[rows] == 2, count(~is_integer)
    is_defined = ~is_integer & ~is_job & (is_slack | is_free | is_odd | (continuous == 1))
    is_defined |= is_slack & is_job & ((problem.cost[columns] == 0) | (count(is_slack) == 2))
    # An integer is defined only if the rest of its row is always a whole multiple of its entry.
    least = np.full(problem.row_count, np.inf)
    np.minimum.at(least, rows, abs(entries))
    ratios = np.c_[entries, np.where(is_equality, problem.row_lower, 0)[rows]] / least[rows, None]
    is_fraction = (abs(ratios - np.rint(ratios)) > 1e-15 * abs(ratios)).any(axis=1)
    is_whole = (count(is_fraction) == 0) & (continuous == 0)
    is_whole &= (abs(entries) == least[rows]) & (is_pair | ~problem.binary[columns])
    is_choice = is_pair & ~is_odd
    if (is_whole & is_choice).any():
        is_whole &= ~is_choice | (count(_is_item(problem)[columns]) < 2)
    is_defined = (is_defined | is_whole) & is_equality[rows]
    if (is_flow := is_defined & ~problem.binary[columns] & ~is_slack & ~is_free).any():
        is_defined &= ~is_flow | ~_is_balance(problem)[rows]
    is_priced = is_slack & ~is_equality[rows] & (problem.cost[columns] != 0) & dominance
    if is_priced.any():
        is_priced &= count(is_priced) == 1
        parts = rows[is_priced], columns[is_priced], entries[is_priced]
        is_defined[is_priced] = is_bound_to_side(problem, *parts)

    # In each row, the column that is least like an item, and is in the fewest other rows.
    in_job = (problem.common_entries == 1) & (problem.row_upper == 1) & (problem.row_sizes > 2)
    is_option = (in_job @ problem.magnitudes > 0)[columns]
    keys = degrees[columns], ~is_odd, is_option, ~is_free, ~is_slack, rows
    order = np.lexsort([key[is_defined] for key in keys])
    at = np.flatnonzero(is_defined)[order]
    at = at[np.unique(rows[at], return_index=True)[1]]
    at = at[_independent(problem, rows[at], columns[at])]
    is_lower = problem.cost[columns[at]] * entries[at] > 0
    sides = np.where(is_lower, problem.row_lower[rows[at]], problem.row_upper[rows[at]])
    return rows[at].astype(np.intp), columns[at].astype(np.intp), sides


def _is_balance(problem: Problem) -> Mask:
    """By row: its flows each have a switch of their own, so it is a node of a network."""
    rows, columns, is_binary = problem.matrix.indices, problem.entry_columns, problem.binary
    # The two flows of an edge may share their link.
    signs = np.bincount(rows, np.sign(problem.matrix.data) * ~is_binary[columns], problem.row_count)
    is_link = (problem.row_sizes == abs(signs) + 1) & (abs(signs) > 0) & (abs(signs) <= 2)
    is_link &= np.bincount(rows, is_binary[columns], problem.row_count) == 1
    is_link &= problem.row_lower < problem.row_upper
    links = np.bincount(columns, is_link[rows], problem.column_count)
    is_link &= problem.magnitudes @ (is_binary & (links > _MOST_LINKS_AN_ARC)) == 0
    is_flow = ~is_binary & (is_link @ problem.magnitudes > 0)
    flows = np.bincount(rows, is_flow[columns], problem.row_count)
    return (flows > 1) & (problem.magnitudes @ (~is_binary & ~is_flow) == 0)


def _is_item(problem: Problem) -> Mask:
    """Two items of different knapsacks that add up to one are a job, and no complements."""
    rows, entries = problem.matrix.indices, problem.matrix.data
    leanings = np.sign(np.bincount(rows, np.sign(entries), problem.row_count))
    sides = np.where(leanings > 0, problem.row_upper, -problem.row_lower)
    largest = np.zeros(problem.row_count)
    np.maximum.at(largest, rows, abs(entries))
    sizes = entries * (leanings * (problem.common_entries == 0) * (problem.row_sizes > 2))[rows]
    is_light = (sizes > 0) & (sizes < np.maximum(sides, largest)[rows])
    return np.bincount(problem.entry_columns, is_light, problem.column_count) > 0


def _independent(problem: Problem, rows: Indices, columns: Indices) -> Indices:
    """Some of the definitions, none of which uses another, and which add few entries."""
    fill = (np.diff(problem.matrix.indptr)[columns] - 1) * (problem.row_sizes[rows] - 2)
    order = np.lexsort((np.random.default_rng(0).random(len(rows)), fill))
    order = order[fill[order].cumsum() <= _MOST_FILL * problem.matrix.nnz]
    uses = problem.matrix[:, columns[order]][rows[order]].tocoo()
    later = np.maximum(uses.row, uses.col)[uses.row != uses.col]
    return np.delete(order, later)
