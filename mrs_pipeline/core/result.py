"""What every estimator returns."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.drawing import drawers
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.full_length import at_full_length
from mrs_pipeline.core.scan import Scan, recorded
from mrs_pipeline.core.table import table_columns

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The fit of every spectrum of a scan."""

    scan: Scan
    """The data that were fitted."""
    method: str
    _fit: Fit

    def __repr__(self) -> str:
        names = ", ".join(self._fit.estimates.names)
        return f"<FitResult {self.method}, {len(self._fit.model)} spectra: {names}>"

    def _part(self, what: str, fids: Complexes) -> Scan:
        return recorded(self.scan, what, {"method": self.method}, fids=fids)

    @property
    def fitted(self) -> Scan:
        """The model, with its baseline if it has one."""
        return self._part("Fitted model", at_full_length(self._fit)[0])

    @property
    def residual(self) -> Scan:
        """The data less the model."""
        return self._part("Fit residual", self.scan.batch - at_full_length(self._fit)[0])

    @property
    def baseline(self) -> Scan | None:
        """The baseline alone, or None if none was fitted."""
        fids = at_full_length(self._fit)[1]
        return None if fids is None else self._part("Fitted baseline", fids)

    @property
    def difference(self) -> "FitResult | None":
        """For edited data, the same fit as the spectrum ON less OFF shows it."""
        fit = self._fit
        return (
            result_of(replace(fit.difference, estimates=fit.estimates)) if fit.difference else None
        )

    def table(self) -> "pd.DataFrame":
        """One row for each spectrum and metabolite."""
        import pandas as pd

        return pd.DataFrame(table_columns(self.scan, self._fit.estimates))

    def plot(self, spectrum: int | None = None) -> Any:
        """The report's plotly figure of the fit of one spectrum; by default that of median SNR."""
        return drawers["fit"](fit_of(self), spectrum)


def result_of(fit: Fit) -> FitResult:
    """`fit` as users get it."""
    return FitResult(fit.scan, fit.method, fit)


def fit_of(result: FitResult) -> Fit:
    """All that a result holds, with any change that a user has made to it."""
    return replace(result._fit, scan=result.scan, method=result.method)
