"""Prior knowledge about peaks, independent of the field strength and of any file format."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.expression import Quantity, Term

LINESHAPES = ("lorentzian", "gaussian", "voigt")
PEAK_UNITS = {
    "amplitude": "",
    "ppm": "ppm",
    "linewidth": "Hz",
    "gaussian_width": "Hz",
    "left_linewidth": "Hz",
    "phase": "deg",
    "splitting": "Hz",
}
"""The parameters of a peak, and the unit of a bare number in each."""
COMMON_UNITS = {"zero_order_phase": "deg", "begin_time": "s", "gaussian_width": "Hz"}
"""The same for the parameters that belong to the whole spectrum."""


@dataclass(frozen=True)
class Parameter:
    """Free from `start`, held at `fixed`, or linked by the expression `link`."""

    start: Quantity | None = None
    fixed: Quantity | None = None
    link: tuple[Term, ...] | None = None
    lower: Quantity | None = None
    upper: Quantity | None = None
    sd: Quantity | None = None
    """How uncertain a link is. It is held all the same, and the error bars allow for this."""
    where: str = field(default="the priors", compare=False)
    """The file, line and name, for messages."""


@dataclass(frozen=True)
class Multiplet:
    """The lines of one peak, by ascending ppm. They share its widths and divide its amplitude."""

    weights: tuple[float, ...] = (1.0,)
    offsets: tuple[Parameter, ...] = ()
    """From the peak's `ppm`; without them the lines are spaced by the peak's `splitting`."""
    phases: tuple[Parameter, ...] = ()
    ab: tuple[Quantity, Quantity] | None = None
    """For the quartet of two strongly coupled spins: their distance and their coupling."""


@dataclass(frozen=True)
class Peak:
    """A line or multiplet. Peaks with the same `metabolite` are added into one row."""

    name: str
    metabolite: str
    parameters: Mapping[str, Parameter]
    lineshape: str = "lorentzian"
    multiplet: Multiplet = Multiplet()


@dataclass(frozen=True, repr=False)
class Priors:
    """Prior knowledge for a peak fit. Get one from `load_priors`; its fields are private."""

    nucleus: str | None
    """None for a pyAMARES sheet, which does not say."""
    peaks: tuple[Peak, ...]
    variables: Mapping[str, Parameter] = field(default_factory=dict)
    common: Mapping[str, Parameter] = field(default_factory=dict)
    shared_phase: bool = True
    reference: str | None = None
    sums: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    search_ppm: float | None = None
    """How far the pattern may lie from its stated place, if not as far as is usual."""
    description: str = ""
    learned: bool = False
    """Whether the links between the peaks were learned from data."""
    source: str = field(default="the priors", compare=False)
    is_shipped: bool = field(default=False, compare=False)
    """If so, a method that cannot honour their links takes just their names and positions."""

    def __post_init__(self) -> None:
        require(self.peaks, f"{self.source}: there are no peaks.")
        lines = sum(len(peak.multiplet.weights) for peak in self.peaks)
        require(
            lines <= limits.LINES,
            f"{self.source}: {lines} lines are more than the limit of {limits.LINES}.",
        )
        names = [*(peak.name for peak in self.peaks), *self.variables, *self.sums]
        for n, name in enumerate(names):
            require(name not in names[:n], f'{self.source}: the name "{name}" is used twice.')
        _check_links(self)

    def __repr__(self) -> str:
        return f"<Priors {self.source}: {', '.join(metabolites(self))}>"


def metabolites(priors: Priors) -> tuple[str, ...]:
    """The table's rows, without sums, in the order of the priors."""
    return tuple(dict.fromkeys(peak.metabolite for peak in priors.peaks))


def _all_parameters(priors: Priors) -> Iterator[tuple[tuple[str, str], Parameter]]:
    for name, parameter in priors.variables.items():
        yield (name, ""), parameter
    for name, parameter in priors.common.items():
        yield ("", name), parameter
    for peak in priors.peaks:
        for kind, parameter in peak.parameters.items():
            yield (peak.name, kind), parameter
        for kind, listed in (("ppm", peak.multiplet.offsets), ("phase", peak.multiplet.phases)):
            for n, parameter in enumerate(listed):
                yield (f"{peak.name}[{n}]", kind), parameter


def _check_links(priors: Priors) -> None:
    """Refuse links to nothing and links that lead back to themselves."""
    parameters = dict(_all_parameters(priors))
    peaks = [peak.name for peak in priors.peaks]
    depths: dict[tuple[str, str], int] = {}

    def target(name: str, kind: str, where: str) -> tuple[str, str]:
        if name in priors.variables:
            return name, ""
        if name not in peaks:
            hint = suggestion(name, [*peaks, *priors.variables])
            raise InputError(f'{where} refers to "{name}", which is not a peak or variable. {hint}')
        if kind not in PEAK_UNITS:
            raise InputError(
                f"{where} must say which parameter of {name} it means, as in {name}.linewidth. "
                f"{suggestion(kind, PEAK_UNITS)}"
            )
        return name, kind

    def depth(key: tuple[str, str], path: tuple[tuple[str, str], ...]) -> int:
        if key not in parameters:
            return 0
        where = parameters[key].where
        if key in path:
            ring = " -> ".join(name for name, _ in (*path[path.index(key) :], key))
            raise InputError(f"{where} is linked in a circle ({ring}). Give one of them a value.")
        if key not in depths and len(path) <= limits.LINK_DEPTH:
            names = [name for term in parameters[key].link or () for name in term.names]
            targets = [target(name, kind or key[1], where) for name, kind in names]
            depths[key] = 1 + max((depth(other, (*path, key)) for other in targets), default=0)
        require(
            depths.get(key, limits.LINK_DEPTH + 1) <= limits.LINK_DEPTH,
            f"{where} is in a chain of more than {limits.LINK_DEPTH} links.",
        )
        return depths[key]

    for key in parameters:
        depth(key, ())


def with_signed_amplitudes(priors: Priors) -> Priors:
    """`priors` with every free amplitude allowed to be negative."""
    peaks = []
    for peak in priors.peaks:
        given = peak.parameters.get("amplitude", Parameter())
        lower = None if given.link or given.fixed else Quantity(-math.inf)
        signed = replace(given, lower=lower, upper=None)
        peaks.append(replace(peak, parameters={**peak.parameters, "amplitude": signed}))
    return replace(priors, peaks=tuple(peaks))
