"""The rough duals of a very wide model come from blocks, which must not copy it many times."""

import tracemalloc

from benchmarks.generated import sets
from pyomo_rcf.duals import root_node
from pyomo_rcf.lp.budget import Budget


def test_the_bytes_for_each_column_of_a_sifted_root(monkeypatch):
    monkeypatch.setattr(root_node, "is_very_wide", lambda _: True)
    peaks = []
    for columns in 10_000, 30_000:
        problem = sets(40, columns, 4, False)
        tracemalloc.start()
        try:
            assert root_node.solve_root_node(problem, None, Budget()).priced is not None
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 20_000 < 500
