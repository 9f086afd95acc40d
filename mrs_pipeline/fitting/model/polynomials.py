"""Turns the parameters and links of priors into polynomials in free variables, at one field."""

import math
from collections import defaultdict
from dataclasses import dataclass

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.expression import Quantity
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import COMMON_UNITS, PEAK_UNITS, Parameter, Peak, Priors
from mrs_pipeline.core.scan import Scan

Polynomial = dict[tuple[int, ...], float]
"""Sorted variable indices to the coefficient of their product; () is the constant."""

_FREE, _ZERO = Parameter(), Parameter(fixed=Quantity(0.0))
# Our choice: how far a free begin time may go either way, unless the priors bound it.
_BEGIN_TIME_RANGE_S = 3e-3
_WIDTHS = ("linewidth", "left_linewidth", "gaussian_width")
_UNCERTAIN = ("ppm", "linewidth")
# Our choice: the bound on a width, as a share of the bandwidth; such a line lasts about a sample.
_WIDEST_SHARE = 0.25


@dataclass
class Variable:
    """A free variable. `stated` tells which of its two bounds the priors gave."""

    kind: str
    start: float
    lower: float
    upper: float
    stated: tuple[bool, bool] = (False, False)
    sd: float = 0.0
    """Of a variable that is held at 0, and stands for the error of a link."""


def added(*parts: Polynomial) -> Polynomial:
    """The sum."""
    total: Polynomial = defaultdict(float)
    for part in parts:
        for factors, coefficient in part.items():
            total[factors] += coefficient
    return {factors: value for factors, value in total.items() if value != 0}


def scaled(polynomial: Polynomial, by: float) -> Polynomial:
    """The product with a number."""
    return added({factors: value * by for factors, value in polynomial.items()})


def multiplied(left: Polynomial, right: Polynomial) -> Polynomial:
    """The product."""
    return added(
        *({tuple(sorted(f + g)): a * b} for f, a in left.items() for g, b in right.items())
    )


class Resolver:
    """Resolves each parameter once, in its own unit, creating variables as it meets them."""

    def __init__(self, priors: Priors, scan: Scan) -> None:
        self.priors, self.scan = priors, scan
        self.peaks = {peak.name: peak for peak in priors.peaks}
        self.variables: list[Variable] = []
        self._resolved: dict[tuple[str, str], Polynomial] = {}
        self._units: dict[str, str] = {}

    def new_variable(self, variable: Variable) -> Polynomial:
        """Add a variable and return it as a polynomial."""
        self.variables.append(variable)
        return {(len(self.variables) - 1,): 1.0}

    def free_parameters(self) -> dict[tuple[str, str], tuple[int, str]]:
        """For each (name, kind) that is a variable of its own: its index and unit."""
        found: dict[int, tuple[str, str]] = {}
        for key, polynomial in self._resolved.items():  # a link is resolved after its target
            if len(polynomial) == 1 and len(factors := next(iter(polynomial))) == 1:
                found.setdefault(factors[0], key)
        return {key: (j, self._units.get(key[0], "")) for j, key in found.items()}

    def at_start(self, polynomial: Polynomial) -> float:
        """The value with every variable at its start."""
        return sum(
            value * math.prod(self.variables[j].start for j in factors)
            for factors, value in polynomial.items()
        )

    def of_peak(self, peak: Peak, kind: str) -> Polynomial:
        """A peak's parameter, or the default where the priors give none."""
        if (peak.name, kind) not in self._resolved:
            given = peak.parameters.get(kind)
            if given is None and kind == "left_linewidth":
                found = self.of_peak(peak, "linewidth")
            elif given is None and kind == "gaussian_width":
                found = self.common(kind) if peak.lineshape == "voigt" else {}
            else:
                held = kind == "splitting" or (kind == "phase" and self.priors.shared_phase)
                found = self.resolve(given or (_ZERO if held else _FREE), kind, PEAK_UNITS[kind])
            self._resolved[peak.name, kind] = found
        return self._resolved[peak.name, kind]

    def common(self, kind: str) -> Polynomial:
        """A parameter of the whole spectrum."""
        if ("", kind) not in self._resolved:
            default = _FREE
            if kind == "begin_time":
                default = Parameter(fixed=Quantity(self.scan.begin_time_s))
            elif kind == "zero_order_phase" and not self._needs_common_phase():
                default = _ZERO
            given = self.priors.common.get(kind, default)
            self._resolved["", kind] = self.resolve(given, kind, COMMON_UNITS[kind])
        return self._resolved["", kind]

    def _needs_common_phase(self) -> bool:
        """It would be redundant if each peak could already turn without limit."""

        def turns_freely(peak: Peak) -> bool:
            terms = self.of_peak(peak, "phase")
            return any(self.variables[j].lower == -math.inf for factors in terms for j in factors)

        return self.priors.shared_phase and not all(map(turns_freely, self.priors.peaks))

    def resolve(self, parameter: Parameter, kind: str, unit: str) -> Polynomial:
        """Any parameter, in `unit`."""

        def number(quantity: Quantity) -> float:
            return quantity.value * self._conversion(quantity.unit, unit, parameter.where)

        if parameter.fixed:
            value = number(parameter.fixed)
            require(value >= 0 or kind not in _WIDTHS, f"{parameter.where} cannot be negative.")
            return {(): value}
        lower = number(parameter.lower) if parameter.lower else -math.inf
        upper = number(parameter.upper) if parameter.upper else math.inf
        require(lower <= upper, f"{parameter.where}: the lower bound lies above the upper one.")
        if unit == "deg" and upper - lower >= 360 - 1e-6:
            lower, upper = -math.inf, math.inf  # a whole turn bounds nothing
        if parameter.link is not None:
            linked = added(
                *(self._term(t.factor, t.names, kind, unit, parameter) for t in parameter.link)
            )
            self._pass_bounds_on(linked, lower, upper, parameter.where)
            if parameter.sd and kind in _UNCERTAIN:
                error = Variable("error", 0.0, 0.0, 0.0, sd=abs(number(parameter.sd)))
                return added(linked, self.new_variable(error))
            require(not parameter.sd, f"{parameter.where}: only a shift or a width can have an sd.")
            return linked
        start = number(parameter.start) if parameter.start else None
        signed = parameter.lower is not None
        return self.new_variable(self._variable(kind, start, lower, upper, signed))

    def _variable(
        self, kind: str, start: float | None, lower: float, upper: float, has_lower: bool
    ) -> Variable:
        stated = (math.isfinite(lower), math.isfinite(upper))
        usual_hz = nucleus_facts(self.scan.nucleus).linewidth_hz
        guess = (lower + upper) / 2 if all(stated) else 0.0
        if kind in _WIDTHS:
            guess = usual_hz / 2 if kind == "gaussian_width" else usual_hz
            lower, start = max(lower, 0.0), start or None
            upper = upper if stated[1] else max(lower, _WIDEST_SHARE / self.scan.dwell_s)
        elif kind == "amplitude":
            guess = 1.0
            lower = lower if has_lower or upper <= 0 or (start or 0) < 0 else 0.0
        elif kind == "splitting" and not has_lower:
            lower = min(0.0, upper)
        elif kind == "begin_time":
            guess = self.scan.begin_time_s
            centre = guess if start is None else start
            lower = lower if stated[0] else min(centre, upper) - _BEGIN_TIME_RANGE_S
            upper = upper if stated[1] else max(centre, lower) + _BEGIN_TIME_RANGE_S
        start = min(max(guess if start is None else start, lower), upper)
        return Variable(kind, start, lower, max(lower, upper), stated)

    def _term(
        self,
        factor: Quantity,
        names: tuple[tuple[str, str], ...],
        kind: str,
        unit: str,
        parameter: Parameter,
    ) -> Polynomial:
        product: Polynomial = {(): factor.value}
        units = [factor.unit]
        for name, field in names:
            if name in self.priors.variables:
                given = self.priors.variables[name]
                units.append(self._variable_unit(name))
                if (name, "") not in self._resolved:
                    self._resolved[name, ""] = self.resolve(given, "variable", units[-1])
                other = self._resolved[name, ""]
            else:
                other = self.of_peak(self.peaks[name], field or kind)
                units.append(PEAK_UNITS[field or kind])
            product = multiplied(product, other)
            require(
                len(product) <= limits.EXPRESSION_TERMS
                and max(map(len, product), default=0) <= limits.EXPRESSION_DEGREE,
                f"{parameter.where} expands to too many products of variables.",
            )
        carried = [each for each in units if each]
        require(len(carried) <= 1, f"{parameter.where} multiplies {' by '.join(carried)}.")
        return scaled(product, self._conversion("".join(carried), unit, parameter.where))

    def _variable_unit(self, name: str) -> str:
        """The unit of a named variable: the first among its numbers and what it is linked to."""
        if name not in self._units:
            given = self.priors.variables[name]
            terms = given.link or ()
            numbers = [given.start, given.fixed, given.lower, given.upper]
            units = [q.unit for q in numbers + [term.factor for term in terms] if q] + [
                self._variable_unit(other) if other in self.priors.variables else PEAK_UNITS[field]
                for term in terms
                for other, field in term.names
            ]
            self._units[name] = next(filter(None, units), "")
        return self._units[name]

    def _conversion(self, given: str, wanted: str, where: str) -> float:
        mhz = self.scan.spectrometer_mhz
        if given in ("", wanted):
            return 1.0
        if (factor := {("ppm", "Hz"): mhz, ("Hz", "ppm"): 1 / mhz}.get((given, wanted))) is None:
            raise InputError(f"{where} is in {wanted or 'no unit'}, so it cannot take {given}.")
        return factor

    def _pass_bounds_on(self, linked: Polynomial, lower: float, upper: float, where: str) -> None:
        """Bounds on a linked parameter become bounds on the variable that it follows."""
        moving = [factors for factors in linked if factors]
        if (lower, upper) == (-math.inf, math.inf) or not moving:
            return
        if len(moving) > 1 or len(moving[0]) > 1:
            positive = all(self.variables[j].lower >= 0 for factors in moving for j in factors)
            implied = positive and min(linked.values()) >= 0 and lower <= 0 and upper == math.inf
            require(
                implied,
                f"{where} has bounds but follows several variables. Bound those instead.",
            )
            return
        variable, slope = self.variables[moving[0][0]], linked[moving[0]]
        low, high = sorted((end - linked.get((), 0.0)) / slope for end in (lower, upper))
        if low > variable.upper or high < variable.lower:
            warn(f"{where}: its bounds contradict its link at this field. The link is followed.")
            return
        variable.stated = (
            variable.stated[0] or low > variable.lower,
            variable.stated[1] or high < variable.upper,
        )
        variable.lower, variable.upper = max(variable.lower, low), min(variable.upper, high)
        variable.start = min(max(variable.start, variable.lower), variable.upper)
