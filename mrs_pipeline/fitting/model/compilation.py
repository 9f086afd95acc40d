"""Priors compiled once, for one acquisition, into a constraint map."""

import math
from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Integers, Reals
from mrs_pipeline.core.errors import collected_warnings, require, warn
from mrs_pipeline.core.expression import Quantity
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Multiplet, Parameter, Peak, Priors, metabolites
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.kernel.jit import ready
from mrs_pipeline.fitting.kernel.lines import (
    AMPLITUDE,
    BEGIN,
    DAMPING,
    GAUSS,
    OMEGA,
    PHASE,
    LineMap,
)
from mrs_pipeline.fitting.model.constraints import GAUSS_PER_HZ2, OFFSET, Constraints, variable_key
from mrs_pipeline.fitting.model.polynomials import (
    Polynomial,
    Resolver,
    Variable,
    added,
    multiplied,
    scaled,
)

_BOUND_FLAGS = (
    *(Status.AMPLITUDE_AT_BOUND, Status.PHASE_AT_BOUND, Status.PPM_AT_BOUND),
    *(Status.LINEWIDTH_AT_BOUND, Status.LINEWIDTH_AT_BOUND),
)
# Our choice: a peak may go this share of the way to its neighbour, and this of the search range.
_NEIGHBOUR_SHARE, _SEARCH_SHARE = 0.75, 0.25


@dataclass(frozen=True)
class _Line:
    peak: Peak
    values: list[Polynomial]
    """By kind, in the kernel's units."""
    side: int = 1


# Compiling takes longer than fitting one spectrum, and several stages of every scan need it. An
# entry holds its priors, so that the ids in its key cannot pass to other objects.
_compiled: dict[tuple[object, ...], tuple[Priors, Constraints, list[str]]] = {}
_MOST_KEPT = 16


def check_nucleus(priors: Priors, scan: Scan) -> None:
    """Refuse priors for another nucleus."""
    require(
        priors.nucleus in (None, scan.nucleus),
        f"{priors.source} describes {priors.nucleus}, but {scan.source} holds {scan.nucleus}. "
        f"Choose priors for {scan.nucleus}; `mrs-pipeline list` shows the shipped ones.",
    )


def compile_priors(
    priors: Priors,
    scan: Scan,
    ppm_range: tuple[float, float] | None = None,
    echo: bool = False,
    springs: bool = False,
) -> Constraints:
    """Compile `priors` for `scan`'s field and sampling.

    With `echo`, each line gets a twin for t < 0. With `springs`, each linked line value gets a
    variable of the kind "spring" for its departure from the link, held at 0 until it is freed.
    """
    ready("peaks")
    check_nucleus(priors, scan)
    key = (
        *(id(priors.peaks), id(priors.variables), tuple(priors.common.items())),
        *(priors.shared_phase, priors.search_ppm, priors.source),
        *(scan.nucleus, scan.spectrometer_mhz, scan.centre_ppm, scan.dwell_s, scan.begin_time_s),
        *(scan.fids.shape[-1], ppm_range and tuple(ppm_range), echo, springs),
    )
    if (known := _compiled.get(key)) is None:
        with collected_warnings() as notes:
            model = _compile(priors, scan, ppm_range, echo, springs)
        if len(_compiled) >= _MOST_KEPT:
            _compiled.clear()
        known = _compiled[key] = priors, model, notes
    for note in known[2]:
        warn(note)
    return known[1]


def _compile(
    priors: Priors, scan: Scan, ppm_range: tuple[float, float] | None, echo: bool, springs: bool
) -> Constraints:
    resolver = Resolver(priors, scan)
    offset = resolver.new_variable(Variable("offset", 0.0, 0.0, 0.0))
    lines = [line for peak in priors.peaks for line in _lines_of(peak, resolver, offset, echo)]
    begin = resolver.common("begin_time")
    in_band = _in_band(lines, resolver, ppm_range)
    for line, inside in zip(lines, in_band, strict=True):
        line.values[AMPLITUDE] = line.values[AMPLITUDE] if inside else {}
    _square_gaussian_widths(lines, resolver.variables, begin)
    names = metabolites(priors)
    owner = np.array([names.index(line.peak.metabolite) for line in lines])
    position_of = np.array([_position(line.peak, resolver) for line in lines])
    line_map = _line_map(lines, begin, resolver, scan, springs)
    near = _near_ranges(resolver)
    variables = resolver.variables
    width_with = np.full(len(variables), -1)
    for line, j in zip(lines, position_of, strict=True):
        own = line.peak.parameters.get("linewidth")
        if j >= 0 and not (own and (own.link or own.fixed)):
            ((width_with[j],),) = resolver.of_peak(line.peak, "linewidth")
    stated = np.array([v.stated for v in variables]).T
    bounds = np.array([(v.lower, v.upper) for v in variables]).T
    bounds = np.where(np.isfinite(near) & ~stated, near, bounds)
    return Constraints(
        map=line_map,
        names=names,
        start=np.array([v.start for v in variables]),
        lower=bounds[0].copy(),
        upper=bounds[1].copy(),
        kinds=tuple(v.kind for v in variables),
        stated=stated,
        near=near,
        bound_flags=_bound_flags(lines, begin, bounds, owner),
        labels={variable_key(*key): place for key, place in resolver.free_parameters().items()},
        search_ppm=priors.search_ppm,
        owner=owner,
        side=np.array([line.side for line in lines]),
        in_band=in_band,
        position_of=position_of,
        width_with=width_with,
        learned_sd=np.array([v.sd for v in variables]),
    )


def _lines_of(peak: Peak, resolver: Resolver, offset: Polynomial, echo: bool) -> list[_Line]:
    scan = resolver.scan
    pattern = _quartet(peak.multiplet, scan.spectrometer_mhz)
    centre = added(resolver.of_peak(peak, "ppm"), {(): -scan.centre_ppm})
    centre_hz = added(scaled(centre, scan.spectrometer_mhz), offset)
    phase = added(resolver.common("zero_order_phase"), resolver.of_peak(peak, "phase"))
    lines = []
    for n, weight in enumerate(pattern.weights):
        if pattern.offsets:
            aside = resolver.resolve(pattern.offsets[n], "line_offset", "Hz")
        else:
            aside = scaled(resolver.of_peak(peak, "splitting"), n - (len(pattern.weights) - 1) / 2)
        turn = resolver.resolve(pattern.phases[n], "line_phase", "deg") if pattern.phases else {}
        for side in (1, -1) if echo else (1,):
            lorentz = resolver.of_peak(peak, "linewidth" if side > 0 else "left_linewidth")
            gauss = resolver.of_peak(peak, "gaussian_width")
            if peak.lineshape == "gaussian":
                lorentz, gauss = {}, lorentz
            values = [
                scaled(resolver.of_peak(peak, "amplitude"), weight / sum(pattern.weights)),
                scaled(added(phase, turn), math.pi / 180),
                scaled(added(centre_hz, aside), 2 * math.pi),
                scaled(lorentz, side * math.pi),
                scaled(multiplied(gauss, gauss), GAUSS_PER_HZ2),
            ]
            lines.append(_Line(peak, values, side))
    return lines


def _quartet(pattern: Multiplet, mhz: float) -> Multiplet:
    """The lines of an AB pattern at this field; any other pattern as it is."""
    if not pattern.ab:
        return pattern
    apart, coupling = (own.value * (mhz if own.unit == "ppm" else 1) for own in pattern.ab)
    span = math.hypot(apart, coupling)
    offsets = (-span - coupling, coupling - span, span - coupling, span + coupling)
    weights = tuple(1 + sign * coupling / span for sign in (-1, 1, 1, -1))
    return Multiplet(weights, tuple(Parameter(fixed=Quantity(hz / 2)) for hz in offsets))


def _in_band(
    lines: list[_Line], resolver: Resolver, ppm_range: tuple[float, float] | None
) -> Booleans:
    scan = resolver.scan
    half = 0.5 / (scan.dwell_s * scan.spectrometer_mhz)
    low, high = scan.centre_ppm - half, scan.centre_ppm + half
    if ppm_range:
        low, high = max(low, min(ppm_range)), min(high, max(ppm_range))
    ppm = np.array([resolver.at_start(resolver.of_peak(line.peak, "ppm")) for line in lines])
    inside = (ppm >= low) & (ppm <= high)
    require(
        inside.any(),
        f"{scan.source}: the fit covers {low:.4g} to {high:.4g} ppm, but the peaks of "
        f"{resolver.priors.source} lie at {ppm.min():.4g} to {ppm.max():.4g} ppm. If the header's "
        "centre is wrong, give the right one with --set load.centre_ppm=VALUE.",
    )
    return inside


def _uses(
    lines: list[_Line], begin: Polynomial
) -> dict[int, list[tuple[int, int, tuple[int, ...]]]]:
    """For each variable: the (kind, line, product) of every term that holds it."""
    uses: dict[int, list[tuple[int, int, tuple[int, ...]]]] = {}
    places = [(kind, k, p) for k, line in enumerate(lines) for kind, p in enumerate(line.values)]
    for kind, k, polynomial in (*places, (BEGIN, 0, begin)):
        for factors in polynomial:
            for j in set(factors):
                uses.setdefault(j, []).append((kind, k, factors))
    return uses


def _square_gaussian_widths(
    lines: list[_Line], variables: list[Variable], begin: Polynomial
) -> None:
    """Fit w² where w occurs only so: the derivative by w vanishes at 0, and would trap it there."""
    for j, uses in _uses(lines, begin).items():
        variable = variables[j]
        if all(kind == GAUSS and factors == (j, j) for kind, _, factors in uses):
            variable.kind, variable.start = "squared_width", variable.start**2
            variable.lower, variable.upper = max(variable.lower, 0) ** 2, variable.upper**2
            for _, k, _ in uses:
                lines[k].values[GAUSS][j,] = lines[k].values[GAUSS].pop((j, j))


def _position(peak: Peak, resolver: Resolver) -> int:
    """The variable that moves this peak: its bounded shift from another, or else a free ppm."""
    ppm, variables = resolver.of_peak(peak, "ppm"), resolver.variables
    moving = [factors[0] for factors, slope in ppm.items() if len(factors) == 1 and slope == 1]
    for j in moving:
        if (
            variables[j].kind in ("variable", "shift")
            and all(variables[j].stated)
            and len(moving) > 1
        ):
            variables[j].kind = "shift"
            return j
    return next((j for j in moving if variables[j].kind == "ppm"), -1)


def _near_ranges(resolver: Resolver) -> Reals:
    """A peak may go three quarters of the way to its neighbour, but at least one linewidth."""
    peaks, scan = resolver.priors.peaks, resolver.scan
    ppm = np.array([resolver.at_start(resolver.of_peak(peak, "ppm")) for peak in peaks])
    near = np.full((2, len(resolver.variables)), np.nan)
    for peak, own in zip(peaks, ppm, strict=True):
        if (j := _position(peak, resolver)) >= 0 and peak.parameters["ppm"].link is None:
            width = resolver.at_start(resolver.of_peak(peak, "linewidth")) / scan.spectrometer_mhz
            widest = max(nucleus_facts(scan.nucleus).search_ppm * _SEARCH_SHARE, width)
            for row, sign in enumerate((-1, 1)):
                gaps = sign * (ppm - own)
                gap = gaps[gaps > 0].min(initial=np.inf)
                near[row, j] = own + sign * np.clip(_NEIGHBOUR_SHARE * gap, width, widest)
    return near


def _line_map(
    lines: list[_Line], begin: Polynomial, resolver: Resolver, scan: Scan, springs: bool
) -> LineMap:
    variables, uses = resolver.variables, _uses(lines, begin)
    linear: list[int] = []
    for j in sorted(uses, key=lambda j: (variables[j].kind != "amplitude", j)):
        if all(
            kind == AMPLITUDE and factors.count(j) == 1 and not set(factors) & set(linear)
            for kind, _, factors in uses[j]
        ):
            linear.append(j)
    phases = [
        j
        for j in sorted(uses, key=lambda j: (-len(uses[j]), j))
        if all(
            kind == PHASE and math.isclose(lines[k].values[PHASE].get((j,), 0), math.pi / 180)
            for kind, k, _ in uses[j]
        )
    ]
    for j in phases:  # the kernel turns these in radians
        own = variables[j]
        own.start, own.lower, own.upper = map(math.radians, (own.start, own.lower, own.upper))
        for _, k, _ in uses[j]:
            lines[k].values[PHASE][j,] = 1.0
    lines_of = {j: frozenset(k for _, k, _ in used) for j, used in uses.items()}
    free_phase = {lines_of[j]: j for j in phases if variables[j].lower == -math.inf}

    def partner(j: int) -> int:
        alone = all(j in factors for k in lines_of[j] for factors in lines[k].values[AMPLITUDE])
        plain = variables[j].lower == 0 and variables[j].upper == math.inf
        return free_phase.get(lines_of[j], -1) if alone and plain else -1

    partners = [partner(j) for j in linear]
    by_target = [line.values[kind] for kind in range(BEGIN) for line in lines] + [begin]
    if springs:
        by_target = _with_springs(by_target, len(lines), resolver)
    terms = [(n, value, f) for n, p in enumerate(by_target) for f, value in p.items()]
    degree = max(1, *(len(factors) for _, _, factors in terms))
    rotated = [[k in lines_of[j] for k in range(len(lines))] for j in phases]
    return LineMap(
        lines=len(lines),
        orders=3 if any(line.values[GAUSS] for line in lines) else 2,
        target=np.array([n for n, _, _ in terms], np.int64),
        coefficient=np.array([value for _, value, _ in terms], float),
        factors=np.array([f + (-1,) * (degree - len(f)) for _, _, f in terms], np.int64),
        linear=np.array(linear, np.int64),
        partner=np.array(partners, np.int64),
        phases=np.array(phases, np.int64),
        rotated=np.array(rotated, bool).reshape(len(phases), len(lines)),
        slowest=math.pi / (scan.fids.shape[-1] * scan.dwell_s),
    )


def _with_springs(by_target: list[Polynomial], lines: int, resolver: Resolver) -> list[Polynomial]:
    loosened = list(by_target)
    for kind in (AMPLITUDE, PHASE, OMEGA, DAMPING):
        seen: set[int] = set()
        for n in range(kind * lines, (kind + 1) * lines):
            own = {j for factors in by_target[n] for j in factors} - {OFFSET}
            if own and own <= seen:
                spring = resolver.new_variable(Variable("spring", 0.0, 0.0, 0.0))
                loosened[n] = added(by_target[n], spring)
            seen.update(own)
    return loosened


def _bound_flags(lines: list[_Line], begin: Polynomial, bounds: Reals, owner: Integers) -> Integers:
    flags = np.zeros((*bounds.shape, owner.max() + 1), np.int64)
    for j, uses in _uses(lines, begin).items():
        for kind, k, _ in uses:
            if kind == BEGIN:
                flags[:, j] |= Status.PHASE_AT_BOUND
                continue
            # No amplitude, or a Voigt line without one of its two parts, is a result like any.
            voigt = lines[k].peak.lineshape == "voigt" and kind in (DAMPING, GAUSS)
            natural = (bounds[:, j] == 0) & (kind == AMPLITUDE or voigt)
            flags[~natural, j, owner[k]] |= _BOUND_FLAGS[kind]
    flags[:, OFFSET] = 0
    return flags
