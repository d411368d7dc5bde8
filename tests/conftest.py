import gc
import signal
from contextlib import contextmanager
from time import perf_counter

import pyomo.environ as pyo
import pytest

from pyomo_rcf.certificates.writing import prover
from pyomo_rcf.duals.ascent import Ascent, RootAscent
from pyomo_rcf.lp.budget import Budget


def pytest_collection_modifyitems(items):
    """The slowest come first, so that no worker ends long after the other."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


def pytest_collection_finish():
    """Each full collection would walk all that the libraries have imported."""
    gc.freeze()


@pytest.fixture
def cover():
    """Pick two of five. The optimum is 3, and a cutoff of 4 fixes x[3] and x[4] at 0, x[0] at 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), domain=pyo.Binary)
    model.two = pyo.Constraint(expr=sum(model.x.values()) >= 2)
    model.cost = pyo.Objective(expr=sum(c * model.x[j] for j, c in enumerate([1, 2, 3, 8, 9])))
    return model


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A process started in the background inherits an ignored SIGINT."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def eager_rebuilds(monkeypatch):
    """A branch that has lost half its columns gets a new relaxation, however small the model."""
    for module in "lp", "blocks", "cuts":
        monkeypatch.setattr(
            f"pyomo_rcf.search.relaxations.{module}.pays_to_rebuild",
            lambda is_live, share=0.5: is_live.sum() < share * len(is_live),
        )


@pytest.fixture
def weak_bounds(eager_rebuilds, monkeypatch):
    """Blocks solve most small models at the root. With poor multipliers, the tree has to."""
    run = Ascent.run
    monkeypatch.setattr(RootAscent, "is_settled", True)
    monkeypatch.setattr(Ascent, "run", lambda *given: run(*given[:-1], min(given[-1], 2)))


@pytest.fixture
def no_work_for_proofs(monkeypatch):
    """The tree of a certificate ends at its root."""
    write = prover.write_tree
    monkeypatch.setattr(prover, "write_tree", lambda *given: write(*given[:-1], -1))


@pytest.fixture
def time_is_up(monkeypatch):
    """Takes a test of the budget, which decides at each reading of the clock."""
    real = Budget.seconds_left.fget

    def when(is_up):
        monkeypatch.setattr(Budget, "seconds_left", property(lambda b: -1 if is_up(b) else real(b)))

    return when


@pytest.fixture
def instant_root(monkeypatch):
    """The clock stands still until the root is solved, so that any machine has a bound in time."""
    started, phase = [], Budget.phase

    @contextmanager
    def starting(budget, name):
        with phase(budget, name) as own:
            yield own
        if name == "root" and not started:
            started.append(perf_counter())

    monkeypatch.setattr(Budget, "phase", starting)
    monkeypatch.setattr(
        "pyomo_rcf.lp.budget.perf_counter", lambda: perf_counter() - started[0] if started else 0.0
    )
