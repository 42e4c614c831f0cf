"""What kind of value a job has at a place, told without reading the whole job."""

import functools
from pathlib import Path
from typing import Any, get_args

from ..arguments import hints, lower_keys, number_of
from ..errors import InputError
from ..hardware.backend import Backend
from ..hardware.device import Device
from ..hardware.registry import backend_for
from ..io.job.document import JOB_FAMILIES
from ..job import Budget, Options
from ..qubit.pair import Neighbour
from ..qubit.parameters import Qubit
from ..ranges import dimension_of
from ..signal_path.kinds.registry import LINE_KINDS
from ..units import Dimension
from .places import Place, leaves, lower_case, table_name, value_at


def backend_of(document: dict[str, Any]) -> Backend | None:
    """The backend of the job's model. None if the job is too wrong to name one."""
    try:
        device = lower_keys(lower_keys(document).get("device"))
        return backend_for(str(device.get("model", "generic")))
    except InputError:
        return None


def names_file(place: Place, document: dict[str, Any]) -> bool:
    """Whether text at a place names a file: a `path`, a `start`, or a model's own key for one."""
    *tables, key = lower_case(place)
    if tables == ["device"]:
        backend = backend_of(document)
        if backend is not None:
            hint = hints(backend.Options).get(key)
            return hint is Path or Path in get_args(hint)
    if key == "qasm":  # which may also be the program itself
        return ";" not in str(value_at(document, place))
    return key in ("path", "start")


def file_places(document: dict[str, Any]) -> list[Place]:
    """Where a job names its data files."""
    places = []
    for place in leaves(document):
        if names_file(place, document) and isinstance(value_at(document, place), str):
            places.append(place)
    return places


def dimension_at(place: Place, document: dict[str, Any]) -> Dimension | None:
    """The dimension at a place, by its key or else by the value that the job has there."""
    if table_name(place).endswith("_spectrum"):  # a Walsh term
        return "angle"
    key = lower_case(place)[-1]
    return _dimensions_by_key().get(key) or dimension_of(value_at(document, place))


@functools.cache
def _dimensions_by_key() -> dict[str, Dimension]:
    dimensions = {}
    for owner in (
        Device,
        Options,
        Budget,
        Qubit,
        Neighbour,
        *LINE_KINDS.values(),
        *JOB_FAMILIES.values(),
    ):
        for key, hint in hints(owner).items():
            number = number_of(hint)
            if number and number.dimension:
                dimensions[key] = number.dimension
    return dimensions
