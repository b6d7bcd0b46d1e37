"""An estimator's pickled state: its plain attributes, and its fit as the schema describes it."""

import sys
from types import ModuleType
from typing import Any

from . import schema, version2, version3
from .archive import FORMAT_VERSION, require_readable
from .version1 import upgrade

_FIT = "_stored_fit"
# Classes that the pickles of 0.1.0 name, in modules that are gone. Unpickling needs only somewhere
# to put their fields.
_GONE = {"bayesnet._model.likelihood": ("Likelihood",)}

for _path, _names in _GONE.items():
    sys.modules[_path] = ModuleType(_path)
    vars(sys.modules[_path]).update({name: type(name, (), {}) for name in _names})


def pack(fit: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    if fit is None:
        return attributes
    return attributes | {_FIT: {"format_version": FORMAT_VERSION, **schema.describe_fit(fit)}}


def unpack(state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the fit, if there is one, and the other attributes."""
    if "_encoder" in state and "_kept" in state:
        fit = version2.upgrade_fit(upgrade.upgrade_fit(state, state.get("sampler")))
        fit, fitted = version3.upgrade_fit(fit), upgrade.FITTED
    elif _FIT in state:
        fit, fitted = state[_FIT], frozenset([_FIT])
        require_readable(fit["format_version"], "This pickle")
        if fit["format_version"] == 2:
            fit = version2.upgrade_fit(fit)
        if fit["format_version"] <= 3:
            fit, state = version3.upgrade_fit(fit), version3.upgrade_parameters(state, fit)
    else:
        return None, state
    return schema.build_fit(fit), {name: v for name, v in state.items() if name not in fitted}
