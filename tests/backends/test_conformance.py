"""The same script with each installed backend, alone and under `rcf`."""

import io
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pk
import pytest
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.base.matrix_constraint import MatrixConstraint

from pyomo_rcf import RCFError
from tests.support import BACKENDS, real_solver, structure

Condition = pyo.TerminationCondition

# Each solver's own words, from its manual.
WORDS = {
    "highs": dict(time="time_limit", gap="mip_rel_gap", target="objective_target", log="log_file"),
    "cbc": dict(time="seconds", gap="ratioGap", cutoff="cutoff", nodes="maxNodes"),
    "glpk": dict(time="tmlim", gap="mipgap", log="log"),
    "scip": dict(time="limits/time", gap="limits/gap", target="limits/primal"),
    "gurobi": dict(
        time="timelimit",
        gap="mipgap",
        cutoff="cutoff",
        target="BestObjStop",
        log="LogFile",
        nodes="NodeLimit",
    ),
    "cplex": dict(
        time="timelimit",
        gap="mipgap",
        cutoff={1: "mip_tolerances_uppercutoff", -1: "mip_tolerances_lowercutoff"},
        target={1: "mip_limits_lowerobjstop", -1: "mip_limits_upperobjstop"},
        nodes="mip_limits_nodes",
    ),
    "xpress": dict(time="timelimit", gap="miprelstop", cutoff="mipabscutoff", nodes="maxnode"),
}


@pytest.fixture(params=BACKENDS)
def name(request):
    real_solver(request.param)
    return request.param


def family(name):
    return next(key for key in WORDS if key in name)


def word(name, role, sense=1):
    found = WORDS[family(name)].get(role)
    return found[sense] if isinstance(found, dict) else found


def having(role):
    return pytest.mark.parametrize("name", [n for n in BACKENDS if word(n, role)], indirect=True)


def alone(name, model, **keywords):
    solver = real_solver(name)
    if name.endswith("_persistent"):
        solver.set_instance(model)
    return solver.solve(model, **keywords)


def under_rcf(name, model, **keywords):
    before = structure(model)
    options = {"preprocess": "off"} if name == "cbc" else {}
    results = pyo.SolverFactory("rcf", backend=name, backend_options=options).solve(
        model, **keywords
    )
    assert structure(model) == before
    return results


def projects(sense=-1, count=14, budgets=2, constant=0.0, unit=1.0):
    """Capital budgeting. Distinct fractions in the gains make the optimum unique."""
    random, model = np.random.default_rng(count), pyo.ConcreteModel()
    needs = random.integers(20, 100, (budgets, count))
    gains = needs.mean(axis=0) + 15 * random.random(count)
    model.run = pyo.Var(range(count), domain=pyo.Binary)
    model.funds = pyo.Param(
        range(budgets), initialize=dict(enumerate(needs.sum(1) // 2)), mutable=True
    )
    model.budget = pyo.Constraint(
        range(budgets),
        rule=lambda m, t: sum(int(needs[t, j]) * m.run[j] for j in m.run) <= m.funds[t],
    )
    total = sum(float(unit * gain) * model.run[j] for j, gain in enumerate(gains))
    model.goal = pyo.Objective(expr=constant - sense * total, sense=sense)
    return model


def plants():
    """Big-M links, data in the millions, a range, a fixed variable and a block."""
    model = pyo.ConcreteModel()
    model.site = pyo.Block(range(4))
    for k, site in model.site.items():
        site.open, site.made = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1e6 * (k + 1)))
        site.link = pyo.Constraint(expr=site.made <= 5e6 * site.open)
    model.bought = pyo.Var(initialize=250)
    model.bought.fix()
    supply = sum(site.made for site in model.site.values()) + model.bought
    model.demand = pyo.Constraint(expr=(3_000_290, supply, 9e6))
    costs = ((4 - 0.5 * k) * s.made + (9e5 + 7e5 * k) * s.open for k, s in model.site.items())
    model.goal = pyo.Objective(expr=sum(costs) + 11)
    return model


def with_suffixes(model, *names):
    for suffix in names:
        model.add_component(suffix, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def relaxed():
    model = projects()
    model.run.domain = pyo.UnitInterval
    return model


def with_sos(sense, fixed=False):
    model = projects(sense, count=10, constant=-900)
    model.extra = pyo.Var(range(3), bounds=(0, 2))
    model.room = pyo.Constraint(expr=sum(model.extra.values()) + model.run[0] <= 4)
    model.one = pyo.SOSConstraint(var=model.extra, sos=1)
    model.goal.expr -= sense * (3 * model.extra[0] + 4 * model.extra[1] + 5 * model.extra[2])
    model.run.fix(0) if fixed else model.run.set_values(dict.fromkeys(model.run, 0))
    return model


def with_matrix():
    model = projects(count=8)
    model.pairs = MatrixConstraint(
        [1, 1, 1, 2], [0, 1, 2, 3], [0, 2, 4], [None, 1], [1, 2], list(model.run.values())
    )
    return model


def infeasible():
    model = projects()
    model.many = pyo.Constraint(expr=sum(model.run.values()) >= 12)
    return model


MODELS = {
    "maximum": lambda: projects(-1, constant=-3000),
    "minimum": lambda: projects(1, constant=1e6),
    "plants": plants,
    "slacks": lambda: with_suffixes(projects(), "slack"),
    "duals of a MILP": lambda: with_suffixes(projects(), "dual"),
    "LP": lambda: with_suffixes(relaxed(), "dual"),
    "reduced costs": lambda: with_suffixes(relaxed(), "dual", "rc"),
    "SOS": lambda: with_sos(-1),
    "SOS with fixed integers": lambda: with_sos(1, fixed=True),
    "matrix": with_matrix,
    "infeasible": infeasible,
}
KEYWORDS = [
    {},
    {"load_solutions": False},
    {"tee": None, "timelimit": 60, "symbolic_solver_labels": True},
    {"save_results": False},
    {"skip_trivial_constraints": True, "tee": 0},
    {"warmstart": True},
]


def outcome(solve, name, build, keywords):
    model = build()
    results = solve(name, model, options={word(name, "gap"): 0}, **keywords)
    condition = results.solver.termination_condition
    if condition != Condition.optimal:
        return {"infeasible": condition in (Condition.infeasible, Condition.infeasibleOrUnbounded)}
    if keywords.get("load_solutions") is False:
        model.solutions.load_from(results)
    found = {var.name: var.value or 0 for var in model.component_data_objects(pyo.Var)}
    for suffix in model.component_objects(pyo.Suffix):
        found.update({(suffix.name, key.name): value for key, value in suffix.items()})
    best = pyo.value(model.goal)
    if solve is under_rcf:
        assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx(
            [best] * 2
        )
        assert results.solver.time > 0
        free = [var for var in model.component_data_objects(pyo.Var) if not var.fixed]
        assert results.problem.number_of_variables == len(free)
    return {**found, "objective": best}


def test_the_same_answers(name):
    compared = 0
    for title, build in MODELS.items():
        for keywords in KEYWORDS if title in ("maximum", "LP") else KEYWORDS[:2]:
            try:
                expected = outcome(alone, name, build, keywords)
            except Exception:
                # A script that fails alone promises nothing.
                continue
            compared += 1
            found = outcome(under_rcf, name, build, keywords)
            if keywords.get("load_solutions") is False:
                # APPSI alone loses the slacks on this way.
                found = {key: found[key] for key in expected}
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-4), (title, keywords)
    assert compared >= 10


def optimum(model):
    results = alone("highs", model, options={"mip_rel_gap": 0})
    assert pyo.check_optimal_termination(results)
    return pyo.value(model.goal)


@cache
def best_of_projects(*arguments, **keywords):
    return optimum(projects(*arguments, **keywords))


def assert_true_bounds(results, right):
    low, high = results.problem.lower_bound, results.problem.upper_bound
    assert low is None or low <= right + 1e-6 * abs(right)
    assert high is None or high >= right - 1e-6 * abs(right)
    if pyo.check_optimal_termination(results):
        assert high - low <= 2e-4 * abs(right)


@pytest.mark.parametrize("sense", [1, -1])
@having("cutoff")
def test_a_cutoff_is_in_the_backends_own_units(name, sense):
    right = best_of_projects(sense, constant=-2000)
    # CBC reads it for the negated objective.
    sign = -1 if sense < 0 and family(name) == "cbc" else 1
    for margin in 30, -30:
        options = {word(name, "cutoff", sense): sign * (right + sense * margin)}
        model = projects(sense, constant=-2000)
        expected = alone(name, model.clone(), options=options, load_solutions=False)
        results = under_rcf(name, model, options=options)
        assert pyo.check_optimal_termination(expected) == (margin > 0)
        assert_true_bounds(results, right)
        if margin > 0:
            assert pyo.check_optimal_termination(results)
            assert pyo.value(model.goal) == pytest.approx(right, rel=1e-4)
        else:
            assert results.solver.termination_condition == Condition.minFunctionValue
            assert model.run[0].value is None


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("sense", [1, -1])
@having("target")
def test_a_stop_at_a_target_is_no_proof(name, sense, in_place):
    model = projects(sense, count=20, constant=500)
    right = best_of_projects(sense, count=20, constant=500)
    if in_place:
        model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.priority[model.run[0]] = 1
    results = under_rcf(name, model, options={word(name, "target", sense): right + sense * 90})
    assert results.solver.termination_condition in (Condition.minFunctionValue, Condition.optimal)
    assert sense * (pyo.value(model.goal) - right) <= 90 + 1e-6
    assert_true_bounds(results, right)


def test_a_gap_in_the_backends_words(name):
    model, right = projects(count=20, constant=1e7), best_of_projects(count=20, constant=1e7)
    assert pyo.check_optimal_termination(under_rcf(name, model, options={word(name, "gap"): 0}))
    assert pyo.value(model.goal) == pytest.approx(right, abs=1e-4)
    model = projects(count=50, budgets=6)
    results = under_rcf(name, model, options={word(name, "gap"): 0.05})
    assert pyo.check_optimal_termination(results)
    assert 0 < results.problem.upper_bound - pyo.value(model.goal) <= 0.06 * pyo.value(model.goal)


@pytest.mark.parametrize("how", ["keyword", "option"])
def test_a_time_limit_ends_the_solve(name, how, instant_root):
    """Without the limit, this model takes hours."""
    model = projects(count=160, budgets=25)
    # Some take whole seconds only.
    seconds = 1 if family(name) == "glpk" else 0.3
    limit = (
        {"timelimit": seconds} if how == "keyword" else {"options": {word(name, "time"): seconds}}
    )
    results = under_rcf(name, model, **limit)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    assert results.problem.lower_bound in (
        None,
        pytest.approx(pyo.value(model.goal, exception=False)),
    )
    assert results.problem.upper_bound > (results.problem.lower_bound or 0)


@having("nodes")
def test_a_node_limit_is_reported_as_one(name):
    results = under_rcf(name, projects(count=160, budgets=25), options={word(name, "nodes"): 3})
    assert results.solver.termination_condition in (
        Condition.maxIterations,
        Condition.maxEvaluations,
    )


@pytest.mark.parametrize("build", [projects, relaxed, lambda: with_sos(-1)])
def test_tiny_costs(name, build):
    model = build()
    try:
        alone(name, model)
    except Exception:
        assert model.component("one") is not None, "only SOS rows may be beyond a backend"
        return
    tiny = build()
    tiny.goal.expr *= 1e-9
    assert pyo.check_optimal_termination(under_rcf(name, tiny))
    assert pyo.value(tiny.goal) == pytest.approx(1e-9 * pyo.value(model.goal), rel=2e-4, abs=0)


def test_log_files(name, tmp_path, capfd):
    paths = [tmp_path / "keyword.log"] + [tmp_path / "option.log"] * bool(word(name, "log"))
    options = {word(name, "log"): str(paths[-1])} if word(name, "log") else {}
    capfd.readouterr()
    under_rcf(name, projects(), logfile=str(paths[0]), options=options)
    assert "round" not in capfd.readouterr().out
    for path in paths:
        lines = path.read_text().splitlines()
        assert any(line.startswith("round") for line in lines)
        assert sum(not line.startswith("round") for line in lines) > 3


def test_rows_that_a_param_has_crossed_or_emptied(name):
    model = projects(count=6)
    model.least = pyo.Param(initialize=0, mutable=True)
    model.band = pyo.Constraint(expr=(model.least, model.run[0] + model.run[1], 1))
    model.empty = pyo.Constraint(expr=0 * model.run[2] <= 5 - 2 * model.least)
    assert pyo.check_optimal_termination(under_rcf(name, model))
    for least, row in (2, model.band), (3, model.empty):
        model.least = least
        assert under_rcf(name, model).solver.termination_condition == Condition.infeasible
        row.deactivate()


def test_values_fixed_from_an_earlier_solve(name):
    model = plants()
    under_rcf(name, model)
    right = pyo.value(model.goal)
    model.site[0].open.fix(0)
    model.site[0].made.fix(3e-9)
    assert pyo.check_optimal_termination(under_rcf(name, model))
    assert pyo.value(model.goal) >= right - 1e-3


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_block(name, domain):
    model = pyo.ConcreteModel()
    model.outside = pyo.Var(bounds=(0, 1))
    model.part = part = pyo.Block()
    part.n = pyo.Var(domain=domain, bounds=(0, 9))
    part.need = pyo.Constraint(expr=2 * part.n >= 5)
    part.goal = pyo.Objective(expr=3 * part.n)
    assert pyo.check_optimal_termination(under_rcf(name, part))
    assert part.n.value == pytest.approx(2.5 if domain is pyo.Reals else 3)
    assert model.outside.value is None


def kernel_model(domain):
    model = pk.block()
    model.x = pk.variable_list(pk.variable(domain_type=domain, lb=0, ub=1) for _ in range(4))
    model.room = pk.parameter(10)
    model.part = pk.block()
    model.part.fit = pk.linear_constraint(model.x, [6, 5, 5, 3], ub=model.room)
    model.pair = pk.matrix_constraint(np.array([[1, 0, 0, 1]]), ub=1, x=list(model.x))
    model.goal = pk.objective(sum(c * x for c, x in zip([13, 10, 9, 5], model.x, strict=True)), -1)
    return model


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model(name, load):
    model = kernel_model(pk.IntegerSet)
    results = pyo.SolverFactory("rcf", backend=name).solve(model, load_solutions=load)
    if not load:
        model.load_solution(results.solution(0))
    assert pyo.check_optimal_termination(results)
    assert [x.value for x in model.x] == [0, 1, 1, 0]


@pytest.mark.parametrize("name", ["cbc", "glpk", "gurobi_direct", "cplex_direct"], indirect=True)
def test_a_kernel_lp_has_duals(name):
    model = kernel_model(pk.RealSet)
    model.dual = pk.suffix(direction=pk.suffix.IMPORT)
    pyo.SolverFactory("rcf", backend=name).solve(model)
    assert (pyo.value(model.goal), model.dual[model.part.fit]) == pytest.approx((21, 2))


@pytest.mark.parametrize("name", [n for n in BACKENDS if n.endswith("_persistent")], indirect=True)
def test_a_persistent_script(name):
    def script(solver):
        model, seen = projects(count=12), []
        solver.set_instance(model)
        model.cuts = pyo.ConstraintList()
        for _ in range(3):
            solver.solve(model)
            seen.append(pyo.value(model.goal))
            chosen = [var for var in model.run.values() if var.value > 0.5]
            cut = model.cuts.add(sum(chosen) <= len(chosen) - 1)
            if hasattr(solver, "add_constraint"):
                solver.add_constraint(cut)
        return seen

    expected = script(pyo.SolverFactory(name))
    assert expected[0] > expected[1] > expected[2]
    assert script(pyo.SolverFactory("rcf", backend=name)) == pytest.approx(expected)


def test_a_lazy_callback_sees_the_whole_model():
    real_solver("gurobi_persistent")
    from gurobipy import GRB

    model, log = projects(count=12), io.StringIO()
    model.lazy = pyo.ConstraintList()

    def at_most_two(_, backend, where):
        if where == GRB.Callback.MIPSOL:
            backend.cbGetSolution(list(model.run.values()))
            if sum(var.value for var in model.run.values()) > 2.5:
                backend.cbLazy(model.lazy.add(sum(model.run.values()) <= 2))

    solver = pyo.SolverFactory("rcf", backend="gurobi_persistent")
    solver.set_instance(model)
    solver.set_gurobi_param("LazyConstraints", 1)
    solver.set_callback(at_most_two)
    solver.solve(save_results=False, load_solutions=False, tee=log)
    solver.load_vars()
    assert sum(var.value for var in model.run.values()) == pytest.approx(2)
    assert "the whole model" in log.getvalue()


@pytest.mark.parametrize("name", ["gurobi_direct", "cplex_direct", "xpress_direct"], indirect=True)
def test_a_refusal_for_size_is_an_error(name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6000), domain=pyo.Binary)
    model.odd = pyo.Constraint(expr=2 * sum(model.x.values()) >= 7)
    model.goal = pyo.Objective(expr=sum(model.x.values()))
    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.priority[model.x[0]] = 1
    try:
        alone(name, model.clone())
    except Exception as refusal:
        with pytest.raises(type(refusal)):
            under_rcf(name, model)
    else:
        assert pyo.check_optimal_termination(under_rcf(name, model))


@pytest.mark.parametrize("name, option", [("gurobi_direct", "method"), ("cbc", "strategy")])
def test_an_option_with_one_of_our_names_reaches_the_backend(name, option):
    backend, seen = real_solver(name), []
    solve = backend.solve
    backend.solve = lambda model, **given: seen.append(given["options"]) or solve(model, **given)
    pyo.SolverFactory("rcf", backend=backend).solve(projects(), options={option: 1})
    assert seen and all(options[option] == 1 for options in seen)


@pytest.mark.parametrize("name, setting", [("appsi_highs", "mip_gap"), ("highs", "rel_gap")])
def test_a_gap_on_the_solver_object(name, setting):
    model, backend = projects(count=20, constant=1e7), real_solver(name)
    right = optimum(model.clone())
    backend.config[setting] = 0
    pyo.SolverFactory("rcf", backend=backend).solve(model)
    assert pyo.value(model.goal) == pytest.approx(right, abs=1e-4)


def test_a_cutoff_on_the_solver_object_is_translated_and_kept():
    model, backend = projects(constant=-2000), real_solver("gurobi_direct")
    right = optimum(model.clone())
    backend.options["CUTOFF"] = right - 30
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcf", backend=backend).solve(model))
    assert dict(backend.options) == {"CUTOFF": right - 30}


@pytest.mark.parametrize(
    "name, option", [("highs", {"solve_relaxation": True}), ("glpk", {"nomip": ""})]
)
def test_an_option_that_changes_what_is_solved(name, option):
    real_solver(name)
    model, log = projects(), io.StringIO()
    under_rcf(name, model, options=option, tee=log)
    assert pyo.value(model.goal) == pytest.approx(optimum(relaxed()))
    assert f"the whole model, because of the option {next(iter(option))}" in log.getvalue()


def test_kept_files_hold_the_users_model(tmp_path):
    real_solver("cbc")
    usual, TempfileManager.tempdir = TempfileManager.tempdir, str(tmp_path)
    try:
        under_rcf("cbc", projects(), keepfiles=True, symbolic_solver_labels=True)
    finally:
        TempfileManager.tempdir = usual
    assert "run(13)" in next(tmp_path.glob("*.lp")).read_text()


def test_a_value_in_a_gap_of_the_domain_is_never_returned():
    real_solver("cbc")
    model = projects(count=6)
    model.trucks = pyo.Var(domain=pyo.RangeSet(0, 12, 4))
    model.haul = pyo.Constraint(expr=model.trucks >= 1 + sum(model.run.values()) / 10)
    model.goal.expr -= model.trucks
    with pytest.raises(RCFError, match="'trucks'.*integer variable"):
        under_rcf("cbc", model)
    assert model.trucks.value is None
