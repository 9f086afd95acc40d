"""One nipype interface for each stage, for use in any nipype graph.

The names in `__all__` are public; the modules of this package are private.
"""

from typing import Any

from mrs_pipeline.interfaces.catalogue import BUILT_IN as _BUILT_IN

_BY_NAME = {interface.__name__: interface for interface in _BUILT_IN.values()}
__all__ = sorted(_BY_NAME)


def __getattr__(name: str) -> Any:
    if name not in _BY_NAME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _BY_NAME[name]


def __dir__() -> list[str]:
    return __all__
