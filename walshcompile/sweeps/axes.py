"""The axes of a sweep: what changes from point to point, and where it goes in the job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import located
from ..ranges import dimension_of, grid_values
from ..units import Dimension
from .columns import column_unit
from .keys import Place, dimension_at, places_of, value_at


@dataclass(frozen=True)
class Variable:
    """A value that changes, as a job file would hold it. A label has no `places` in the job."""

    name: str
    values: Sequence[Any]
    places: tuple[Place, ...] = ()
    dimension: Dimension | None = None


@dataclass(frozen=True)
class Axis:
    """Variables that change together. `errors` has the steps that lack a value, with the reason."""

    variables: tuple[Variable, ...]
    errors: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.variables[0].values)


def grid_axis(key: str, given: object, document: dict[str, Any]) -> Axis:
    """The axis along which the job's `key` takes the values given, in a list or as text."""
    with located(key):
        places = places_of(key, document)
        dimension = job_dimension(places[0], document)
        values = grid_values(given, dimension)
    return Axis((Variable(key.strip(), values, places, column_unit(values, dimension)),))


def job_dimension(place: Place, document: dict[str, Any]) -> Dimension | None:
    """The dimension at a place, by its name or else by the value that the job has there."""
    return dimension_at(place) or dimension_of(value_at(document, place))
