"""The generalised moment problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sosmom.algebra import terms as algebra
from sosmom.algebra.array import PolyArray
from sosmom.algebra.constraint import Constraint
from sosmom.algebra.polynomial import Polynomial
from sosmom.context import Context
from sosmom.errors import SosmomValueError
from sosmom.float_certificate import repair
from sosmom.modeling.base import flatten_constraints
from sosmom.modeling.freeze import globalize, localize
from sosmom.programs import common
from sosmom.programs.affine import Row, monomials
from sosmom.programs.conic import Conic, Solution
from sosmom.programs.measure import Measure, MeasureEquation, Moment
from sosmom.programs.moment_result import MomentResult, SolvedMeasure
from sosmom.programs.piece import Affine, least_order_of, make_piece, scaled_set
from sosmom.relax.schedule import check_order
from sosmom.result import Status

_EXTRA_ORDERS = 3


def _flatten(value: Any) -> Iterator[Any]:
    if isinstance(value, MeasureEquation):
        yield value
    elif isinstance(value, Iterable) and not isinstance(value, (str, Mapping, PolyArray)):
        for part in value:
            yield from _flatten(part)
    else:
        yield from flatten_constraints(value)


class MomentProblem(common.LinearObjective):
    """Optimise a linear function of the moments of some measures, under linear constraints."""

    _REMEDY = "Integrate it first, as in mu.integral(f)."

    def __init__(self) -> None:
        super().__init__()
        self._rows: dict[Constraint, Row] = {}
        self._equations: dict[MeasureEquation, None] = {}

    def __repr__(self) -> str:
        return f"<MomentProblem: {len(self._rows) + len(self._equations)} constraints>"

    def _number(self, value: Any, what: str) -> Row:
        row = super()._number(value, what)
        if other := [j for j in row if j is not None and not isinstance(j, Moment)]:
            raise SosmomValueError(f"{other[0]!r} is an unknown of an SOS program, not a moment.")
        return row

    def subject_to(self, *constraints: Any) -> list[Any]:
        """Add linear constraints on integrals, or ``==`` and ``<=`` between measures."""
        flat = list(_flatten(constraints))
        scalars = [c for c in flat if isinstance(c, Constraint)]
        self._rows |= {c: self._number(c.polynomial, "The constraint") for c in scalars}
        self._equations |= {c: None for c in flat if isinstance(c, MeasureEquation)}
        return flat

    def solve(self, **options: Any) -> MomentResult:
        """Solve the relaxation of one `order`, or by default climb until the measures are atomic.

        `max_order` is by default three above the least. The other options are those of
        `Model.solve` that apply: side, solver, basis, tol, time_limit, memory_limit, seed, verbose.
        """
        context = common.open_context(options, "order", "max_order")
        best = MomentResult(Status.UNKNOWN, "It was interrupted.", -self._sign * math.inf)
        with context.threads.single(), np.errstate(all="ignore"):
            try:
                relaxation = _Relaxation(self, context)
                for order in relaxation.orders():
                    result = relaxation.solve(order)
                    context.log(f"order {order}: {result.status}, bound {result.bound:.8g}")
                    if result.status != Status.UNKNOWN or best.status == Status.UNKNOWN:
                        best = result
                    if best.status not in (Status.BOUND, Status.UNKNOWN) or context.over:
                        break
            except MemoryError as error:
                earlier = f"{best.message} " * (best.order is not None)
                best = replace(
                    best, message=f"{earlier}The next relaxation is too large: it has {error}."
                )
            except KeyboardInterrupt:
                pass
        return best


class _Relaxation:
    def __init__(self, problem: MomentProblem, context: Context) -> None:
        self._problem, self._context, self._sign = problem, context, problem._sign
        self._cost: Row = algebra.scale(problem._objective or {}, self._sign)
        rows = [self._cost, *problem._rows.values()]
        found = [y.measure for row in rows for y in row if y is not None]
        found += [
            m
            for e in problem._equations
            for _, m in e.difference._terms()
            if isinstance(m, Measure)
        ]
        self._measures = {measure.key: measure for measure in found}
        parts, basis = self._integrands(dict(enumerate(rows))), context.options.basis
        self._sets = {
            k: scaled_set(m.problem, parts[k].get(0, {}), basis) for k, m in self._measures.items()
        }
        degrees = {k: algebra.degree(algebra.outline(parts[k].values())) for k in parts}
        self._least = max([1, *(least_order_of(self._sets[k], degrees[k]) for k in parts)])

    def orders(self) -> range:
        options = self._context.options
        check_order("order", options.order, self._least)
        check_order("max_order", options.max_order, self._least)
        if options.order is not None:
            return range(options.order, options.order + 1)
        return range(self._least, (options.max_order or self._least + _EXTRA_ORDERS) + 1)

    def _integrands(self, rows: Mapping[Any, Row]) -> dict[int, Affine]:
        """What each row integrates against each measure."""
        parts: dict[int, Affine] = {key: {} for key in self._measures}
        for j, row in rows.items():
            for y, value in row.items():
                if y is not None:
                    terms = localize(y.measure.problem, Polynomial({y.monomial: value}))
                    algebra.accumulate(parts[y.measure.key].setdefault(j, {}), terms)
        return parts

    def _tests(self, equation: MeasureEquation, order: int) -> list[Polynomial]:
        """A basis of the polynomials on which two measures must agree, scaled like one of them."""
        shared = equation.difference.variables
        unknown = [m for _, m in equation.difference._terms() if isinstance(m, Measure)]
        if not unknown:
            return list(monomials(shared, 2 * order).flat)
        working = self._sets[unknown[-1].key]
        places = sorted(working.problem.variables.index(v) for v in shared)
        basis = working.ring.monomials(places, 2 * order)
        return [globalize(working.problem, working.to_user({m: 1})) for m in basis]

    def solve(self, order: int) -> MomentResult:
        problem, context, sign = self._problem, self._context, self._sign
        rows: dict[Any, Row] = dict(problem._rows)
        tests = {equation: self._tests(equation, order) for equation in problem._equations}
        for equation, polynomials in tests.items():
            for k, test in enumerate(polynomials):
                rows[equation, k] = problem._number(equation.difference.integral(test), "")
        # The multiplier of row·y + constant ≥ 0 is a ≤ 0 in the conic program's terms.
        signs = [{c: -1} for c in problem._rows if c.relation == ">="]
        gain = {j: row.get(None, 0) for j, row in rows.items()}
        parts = self._integrands({None: self._cost, **rows})
        pieces = [make_piece(self._sets[k], parts[k], order, for_atoms=True) for k in parts]
        conic = Conic(pieces, signs, gain)
        conic.prune(
            lambda k, m: k < len(pieces) and any(pieces[k].working.radius[i] == math.inf for i in m)
        )
        solution = conic.solve(context)
        if solution.kind == "no moment side":
            message = "A checked combination of the constraints shows that no measures meet them."
            return MomentResult(Status.INFEASIBLE, message, sign * math.inf, order)
        if solution.kind != "solved" or solution.check is None:
            unbounded = (
                "The relaxation is unbounded; bound the masses and supports, or raise the order."
            )
            message = unbounded if solution.kind == "no SOS side" else common.why_failed(context)
            return MomentResult(Status.UNKNOWN, message, -sign * math.inf, order)
        duals: dict[Any, Any] = {c: -solution.unknowns[c] for c in problem._rows}
        for equation, polynomials in tests.items():
            terms: algebra.Terms = {}
            for k, test in enumerate(polynomials):
                algebra.accumulate(terms, test.terms, solution.unknowns[equation, k])
            duals[equation] = Polynomial(terms)
        return replace(self._conclude(solution, rows, order), _duals=duals)

    def _conclude(self, solution: Solution, rows: Mapping[Any, Row], order: int) -> MomentResult:
        sign, check, tol = self._sign, solution.check, self._context.options.tol
        assert check is not None
        constant = float(self._cost.get(None, 0))
        bound, measures = check.sos_value + constant, {}
        for (key, working), solved in zip(self._sets.items(), solution.pieces, strict=True):
            measures[key] = SolvedMeasure(self._measures[key], working, solved, self._context.rng)
            # The residual can lower the bound by its integral, which only the moments tell.
            terms = solved.residual.terms.items()
            loss = sum(abs(c * solved.moments[m]) for m, c in terms)
            if math.inf not in (radius := working.radius.tolist()):
                loss = max(loss, repair.on_box(solved.residual, radius) * solved.moments.get((), 0))
            bound -= loss * solution.unit
        check = replace(
            check,
            moment_value=sign * (check.moment_value + constant),
            sos_value=sign * (check.sos_value + constant),
        )
        aimless = self._problem._objective is None
        result = MomentResult(
            Status.UNKNOWN if aimless else Status.BOUND,
            f"The {'relaxation is feasible' if aimless else 'bound holds'}, but no atomic "
            "measures were found that attain it. Try a higher order.",
            -math.inf if aimless else sign * bound, order, None, check, measures,
        )  # fmt: skip
        if any(measure.atoms is None for measure in measures.values()):
            return result

        def at_atoms(row: Row) -> tuple[float, float]:
            terms = [float(row.get(None, 0))]
            for y, c in row.items():
                if y is not None:
                    found: Any = measures[y.measure.key]
                    columns = [y.measure.variables.index(v) for v in y.monomial]
                    terms += (
                        float(c) * found.weights * found.atoms[:, columns].prod(axis=1)
                    ).tolist()
            return sum(terms), sum(map(abs, terms))

        for j, row in rows.items():
            value, size = at_atoms(row)
            inequality = isinstance(j, Constraint) and j.relation == ">="
            if (-value if inequality else abs(value)) > tol * max(size, 1e-2):
                return result
        if aimless:
            return replace(
                result, status=Status.FEASIBLE, message="Atomic measures meet the constraints."
            )
        value = at_atoms(self._cost)[0]
        if abs(value - bound) > tol * max(1, abs(value)):
            return replace(result, value=sign * value)
        return replace(
            result,
            status=Status.OPTIMAL,
            message="Atomic measures meet the bound.",
            value=sign * value,
        )
