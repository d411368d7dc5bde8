"""Single-source location with overtime, solved three ways, each from the built model to values."""

from time import perf_counter

import pyomo.environ as pyo
from models import single_source

import pyomo_rcf  # noqa: F401  (registers "rcf" and "rcf.fix")

TIME_LIMIT = 20


def with_the_solver(model):
    return pyo.SolverFactory("rcf").solve(model, timelimit=TIME_LIMIT, tee=True)


def with_the_transformation(model):
    print(pyo.TransformationFactory("rcf.fix").apply_to(model))
    return with_highs_alone(model)


def with_highs_alone(model):
    results = pyo.SolverFactory("highs").solve(model, timelimit=TIME_LIMIT, load_solutions=False)
    if len(results.solution):
        model.solutions.load_from(results)
    return results


def main():
    summary = []
    for title, solve in (
        ('SolverFactory("rcf")', with_the_solver),
        ("rcf.fix, then HiGHS", with_the_transformation),
        ("HiGHS alone", with_highs_alone),
    ):
        model = single_source()
        print(f"\n{title}: {len(model.sites)} sites, {len(model.customers)} customers", flush=True)
        start = perf_counter()
        ending = solve(model).solver.termination_condition
        seconds, cost = perf_counter() - start, pyo.value(model.cost, exception=False)
        found = "no solution" if cost is None else f"cost {cost:,.1f}"
        summary.append(f"{title:<22}{seconds:6.2f} s   {found}   {ending}")
    print("", *summary, sep="\n")


if __name__ == "__main__":
    main()
