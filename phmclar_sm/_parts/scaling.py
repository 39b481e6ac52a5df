"""Standard units, in which estimation never sees the user's scales, offsets or collinearity."""

from .._samples.sample import Sample
from .base import Units
from .records import Params


class Scaling:
    """Several parts' changes of units, applied together. With none, it changes nothing.

    Attributes
    ----------
    llf_shift : float
        The log-likelihood in the user's units, less that in standard units.
    """

    def __init__(self, *units: Units) -> None:
        self._units = units
        self.llf_shift = sum(each.llf_shift for each in units)

    def standardise(self, sample: Sample) -> Sample:
        """Return a sample in standard units."""
        for units in self._units:
            sample = units.standardise(sample)
        return sample

    def to_standard(self, params: Params) -> Params:
        """Return a copy of the user's parameters in standard units."""
        converted = params.copy()
        for units in self._units:
            units.to_standard(converted)
        return converted

    def to_user(self, params: Params, shift: bool = True) -> Params:
        """Undo ``to_standard``. Without ``shift``, apply only that affine map's linear part."""
        converted = params.copy()
        for units in self._units:
            units.to_user(converted, shift)
        return converted
