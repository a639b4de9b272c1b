"""Between nested dataclasses of arrays and the flat dictionaries that a checkpoint holds."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..model.record import State


def flatten(value: Any, name: str) -> State:
    if not is_dataclass(value):
        return {name: np.asarray(value)}
    flat: State = {}
    for field in fields(value):
        flat |= flatten(getattr(value, field.name), f"{name}.{field.name}")
    return flat


def rebuild(template: Any, name: str, flat: State) -> Any:
    """A value shaped like the template, with the saved contents.

    A field that is newer than the checkpoint keeps the template's value.
    """
    if is_dataclass(template) and not isinstance(template, type):
        parts = {f.name: getattr(template, f.name) for f in fields(template)}
        return replace(template, **{k: rebuild(v, f"{name}.{k}", flat) for k, v in parts.items()})
    if name not in flat:
        return template
    return np.array(flat[name]) if isinstance(template, np.ndarray) else flat[name].item()
