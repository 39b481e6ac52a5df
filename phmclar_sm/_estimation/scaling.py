"""Standard units, in which estimation never sees the user's units, offsets or collinearity."""

from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .likelihood import Likelihood


class Scaling:
    """The change of units of every part."""

    def __init__(self, statistics: SampleStatistics, parts: Parts) -> None:
        self._units = [part.units(statistics) for part in parts]
        self.emissions = self._units[list(parts).index(parts.emissions)]
        self.llf_shift = sum(units.llf_shift for units in self._units)

    def standardise(self, sample: Sample) -> Sample:
        """A sample in standard units."""
        for units in self._units:
            sample = units.standardise(sample)
        return sample

    def to_standard(self, params: Params) -> Params:
        """The user's parameters, in standard units."""
        out = params.copy()
        for units in self._units:
            units.to_standard(out)
        return out

    def to_user(self, params: Params, shift: bool = True) -> Params:
        """The inverse of ``to_standard``; without ``shift``, only its linear part."""
        out = params.copy()
        for units in self._units:
            units.to_user(out, shift)
        return out


def standard_likelihood(
    source: Source, parts: Parts, statistics: SampleStatistics
) -> tuple[Likelihood, Scaling]:
    """The likelihood of a source in standard units."""
    scaling = Scaling(statistics, parts)
    return Likelihood(source.transform(scaling.standardise), parts, statistics.nobs), scaling
