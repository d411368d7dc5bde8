import gc
import signal

import pyomo.environ as pyo
import pytest

import pyomo_rcf  # noqa: F401  (registers the plugins)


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
def weak_bounds(monkeypatch):
    """Blocks solve most small models at the root. With poor multipliers, the tree has to."""
    monkeypatch.setattr("pyomo_rcf.duals.ascent._MOST_ROUNDS", 0)
    for name, value in {"_STEPS": 3, "_ROUNDS": 1}.items():
        monkeypatch.setattr(f"pyomo_rcf.search.relaxations.blocks.{name}", value)
    monkeypatch.setattr("pyomo_rcf.search.relaxations.base._WORTH_REBUILDING", 0)
