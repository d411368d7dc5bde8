"""Normal forms with more columns or rows, which a graph needs: for each arc a binary, for one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_rcf.proof.derived import DerivedRows
from pyomo_rcf.proof.links import Links
from pyomo_rcf.proof.normal_form import ONE, NormalForm, placed
from pyomo_rcf.proof.problem import Indices, Problem
from pyomo_rcf.proof.routes.fleet import Fleet
from pyomo_rcf.proof.routes.rents import start_rows


def with_forced_arcs(given: Problem, ones: sparse.csc_array) -> NormalForm:
    """Each integer that is fixed at one becomes a binary, and a row holds it there.

    ``ones`` has the entries of those that are no column. Any entries leave the same solutions.
    """
    count, added = given.column_count, ones.shape[1]
    is_one = np.r_[given.integer & (given.lower == 1) & (given.upper == 1), np.ones(added, bool)]
    taken = ones @ np.ones(added)
    problem = Problem(
        np.r_[given.cost, np.zeros(added)],
        given.offset,
        sparse.csc_array(sparse.hstack([given.matrix, ones], "csc")),
        given.row_lower + taken,
        given.row_upper + taken,
        np.where(is_one, 0, np.r_[given.lower, np.ones(added)]),
        np.r_[given.upper, np.ones(added)],
        np.r_[given.integer, np.ones(added, bool)],
    )
    forced = np.flatnonzero(is_one)
    rows = DerivedRows(sparse.csr_array(-placed(forced, len(is_one)).T), -np.ones(len(forced)))
    form = _with_rows(NormalForm.of(given), problem, rows, forced)
    expansion = sparse.csr_array(placed(np.arange(count), len(is_one)).T)
    columns = np.r_[:count, [ONE] * added].astype(np.intp)
    return replace(form, columns=columns, expansion=expansion, shift=np.zeros(count))


def with_directed_edges(form: NormalForm, links: Links) -> NormalForm | None:
    """``links`` come in twos with one switch. It becomes the sum of a binary for each flow.

    Both flows can fall until one is zero, if no row and no cost objects. The other keeps its arc.
    """
    old, count = form.problem, form.problem.column_count
    (switches, others), flows = links.switches.reshape(-1, 2).T, links.flows.reshape(-1, 2).T
    sums = (old.matrix[:, flows[0]] + old.matrix[:, flows[1]]).tocoo()
    objects = np.where(sums.data > 0, old.row_lower[sums.row], -old.row_upper[sums.row]) > -np.inf
    most = np.minimum(links.big_m / abs(links.entries), old.upper[links.flows]).reshape(-1, 2).T
    is_fit = (links.off == 0) & (links.big_m > 0) & (old.lower[links.flows] == 0)
    is_fit &= (old.integer[flows[0]] == old.integer[flows[1]]).repeat(2)
    is_once = np.bincount(np.r_[switches, links.flows]).max() == 1 and (switches == others).all()
    if not (is_fit.all() and is_once and (old.cost[flows].sum(axis=0) >= 0).all()):
        return None
    if (objects & (sums.data != 0)).any():
        return None
    sources, arcs = np.r_[:count, switches], np.array([switches, count + np.arange(len(switches))])
    first, second, there, back = (placed(own, len(sources)).T for own in (*arcs, *flows))
    matrix = sparse.vstack(
        [
            there - sparse.diags(most[0]) @ first,
            back - sparse.diags(most[1]) @ second,
            first + second,
        ]
    )
    rows = DerivedRows(sparse.csr_array(matrix), np.repeat([0.0, 0.0, 1.0], len(switches)))
    wide = _with_rows(form, old.with_columns(sources), rows, np.r_[flows.ravel(), flows[0]])
    wide = wide.with_columns(sources, placed(sources, count), np.zeros(count))
    return replace(wide, edges=np.r_[arcs, flows])


def with_split_flows(given: Problem, flows: Indices) -> NormalForm:
    """Each of these, which have either sign, is the difference of two that are not negative.

    One of the two can be zero. So a row that holds with the flow at zero needs only the other.
    """
    flows = flows[(given.lower[flows] < 0) & (given.upper[flows] > 0) & ~given.integer[flows]]
    count, sources = given.column_count, np.r_[: given.column_count, flows]
    is_flow = np.isin(np.arange(count), flows)
    lower, upper = np.where(is_flow, 0, [given.lower, given.upper])
    least, most = replace(given, lower=lower, upper=upper).activity_range()
    is_link = (given.magnitudes.sign() @ is_flow == 1) & (given.row_sizes == 2)
    is_link &= (least >= given.row_lower) & (most <= given.row_upper)
    signs = np.r_[np.ones(count), -np.ones(len(flows))]
    matrix = sparse.coo_array(given.matrix[:, sources] @ sparse.diags(signs))
    sides = np.where(matrix.data > 0, given.row_upper[matrix.row], -given.row_lower[matrix.row])
    matrix.data[is_link[matrix.row] & is_flow[sources][matrix.col] & (sides == np.inf)] = 0
    matrix.eliminate_zeros()
    problem = replace(
        given.with_columns(sources),
        cost=given.cost[sources] * signs,
        matrix=sparse.csc_array(matrix),
        lower=np.r_[lower, np.zeros(len(flows))],
        upper=np.r_[given.upper, -given.lower[flows]],
    )
    slopes = sparse.csr_array(placed(sources, count) @ sparse.diags(signs))
    form = NormalForm.of(given).with_columns(sources, slopes, np.zeros(count))
    return replace(form, problem=problem, is_widened=True)


def with_start_rows(form: NormalForm, fleet: Fleet) -> NormalForm | None:
    """The fleet is that of the form's problem."""
    found = start_rows(fleet)
    return found and _with_rows(form, form.problem, *found)


def _with_rows(
    form: NormalForm, problem: Problem, rows: DerivedRows, columns: Indices
) -> NormalForm:
    """No multiplier goes back from a new row. It is named after its column's shortest."""
    own, names = problem.matrix[:, columns].tocoo(), np.zeros(len(columns), np.intp)
    order = np.argsort(-problem.row_sizes[own.row], kind="stable")
    names[own.col[order]] = form.rows[own.row[order]]

    def extended(own: Indices, expansion: sparse.csr_array) -> tuple[Indices, sparse.csr_array]:
        arrays = expansion.data, expansion.indices, expansion.indptr
        shape = expansion.shape[0], len(own) + len(names)
        return np.r_[own, names], sparse.csr_array(arrays, shape)

    own_rows, expansion = extended(form.rows, sparse.csr_array(form.row_expansion))
    upper_sides = form.upper_sides and extended(*form.upper_sides)
    form = replace(form, rows=own_rows, row_expansion=expansion, upper_sides=upper_sides)
    return replace(form, problem=rows.appended_to(problem), is_widened=True)
