"""The built-in stages: those that are written out, and one for each other public function."""

import types
from typing import Any

from mrs_pipeline.core.stages import Declaration, public_declarations
from mrs_pipeline.interfaces import loading, results, series
from mrs_pipeline.interfaces.base import Stage


def _derived(declared: Declaration) -> type[Stage]:
    def name_it(body: dict[str, Any]) -> None:
        body["__module__"] = __package__

    return types.new_class(declared.interface, (Stage,), {"function": declared.function}, name_it)


_WRITTEN = {
    found.stage_name: found
    for module in (loading, results, series)
    for found in vars(module).values()
    if isinstance(found, type) and issubclass(found, Stage) and found is not Stage
}
BUILT_IN = _WRITTEN | {d.name: _derived(d) for d in public_declarations() if d.name not in _WRITTEN}
