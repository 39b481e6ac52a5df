"""The filter's output for each row: regime probabilities, one-step predictions and residuals."""

from functools import cached_property

import numpy as np

from .._common.arrays import Array, row_blocks
from .._forecasting.mixture import Mixture
from .._forecasting.normal_scores import normal_scores
from .filtered_sample import FilteredSample
from .ragged_edges import RaggedEdges


class FilterOutput(FilteredSample):
    """A filtered sample, with the results that are reported for each modelled row.

    The regime probabilities also use the published values of a ragged edge that the likelihood
    skips, as ``ragged_edges.py`` explains.
    """

    @cached_property
    def _edges(self) -> RaggedEdges:
        return RaggedEdges(self)

    def subregime_probabilities(self, conditioning: str) -> Array:
        """Compute the "predicted", "filtered" or "smoothed" probabilities of the modelled rows."""
        return self._edges.probabilities(conditioning)[self.design.modelled_in_sample]

    def reported_filtered_at(self, rows: Array) -> Array:
        """Look up the labels' filtered probabilities at dataset rows, using any ragged edge."""
        return self.parts.state_map.to_labels(self._edges.filtered_at(rows))

    def smoothed_joint(self) -> Array:
        """Compute the smoothed probabilities by modelled row, previous regime and regime."""
        return self._edges.smoothed_joint()[self.design.modelled_in_sample]

    def expected_entries(self) -> Array:
        """Count the stays that began in each kind, including the first of each sequence."""
        joint = self._edges.smoothed_joint()
        labels = self.parts.state_map.labels
        first_rows = self.design.sample.offsets[:-1]
        later_moves = np.delete(joint, first_rows, axis=0).sum(axis=0)
        from_other_labels = later_moves * np.not_equal.outer(labels, labels)
        return joint[first_rows].sum(axis=(0, 1)) + from_other_labels.sum(axis=0)

    def probabilities(self, conditioning: str) -> Array:
        """Compute ``subregime_probabilities``, summed to the user's regimes."""
        return self.parts.state_map.to_labels(self.subregime_probabilities(conditioning))

    def viterbi_path(self) -> Array:
        """Find the most probable path on the modelled rows, and return its labels."""
        path = self._edges.viterbi_path()[self.design.modelled_in_sample]
        return self.parts.state_map.label[path]

    def one_step(self, modelled_rows: Array, conditioning: str = "predicted") -> Mixture:
        """Compute the distribution of rows given their lags, as a mixture over the states."""
        sample_rows = self.design.modelled_in_sample
        if isinstance(sample_rows, slice):  # every sample row is modelled
            return self._one_step(modelled_rows, conditioning)
        return self._one_step(sample_rows[modelled_rows], conditioning)

    def _one_step(self, sample_rows: Array, conditioning: str | None = "predicted") -> Mixture:
        """Compute ``one_step``, with a component for each state that the mean depends on.

        If ``conditioning`` is None, the states have the predicted probabilities of the likelihood.
        """
        emissions = self.parts.emissions
        state_map = self.parts.state_map
        means = emissions.conditional_means(self.design.sample, sample_rows, self.params)
        n_rows, n_states, _ = means.shape
        if conditioning is None:
            weights = self.posterior.predicted(sample_rows, n_states)
        else:
            weights = self._edges.probabilities(conditioning, sample_rows, n_states)
        covs = emissions.covariances(self.params)[state_map.regime[:n_states]]
        covs = np.broadcast_to(covs, (n_rows, *covs.shape))
        probabilities = state_map.to_regimes(weights)
        simulated = np.zeros(n_rows, bool)
        return Mixture(
            emissions.errors, self.params, probabilities, weights, means, covs, simulated
        )

    def _modelled_blocks(self) -> list[Array]:
        """Split the sample rows that are modelled into blocks, to keep temporaries small."""
        rows = np.arange(self.design.sample.n_rows)[self.design.modelled_in_sample]
        return [rows[block] for block in row_blocks(len(rows))] or [rows]

    def fitted_values(self) -> Array:
        """Compute the one-step mean of every modelled row, shape (n_rows, n_series)."""
        return np.concatenate([self._one_step(rows).mean for rows in self._modelled_blocks()])

    def quantile_residuals(self) -> Array:
        """Compute residuals that are independent and standard normal if the model is right."""
        self.design.require_modelled_rows("quantile residual")
        return np.concatenate([self._normal_scores(rows) for rows in self._modelled_blocks()])

    def _normal_scores(self, sample_rows: Array) -> Array:
        """Compute some rows' quantile residuals, together for rows that have the same series."""
        sample = self.design.sample
        errors = self.parts.emissions.errors
        n_series = self.parts.emissions.n_series
        predictive = self._one_step(sample_rows, conditioning=None)
        residuals = sample.data[sample_rows, None, -n_series:] - predictive.means
        scales = predictive.covs[0] / errors.variance(self.params)
        complete = np.flatnonzero(sample.is_complete[sample_rows]), np.arange(n_series)
        scores = np.full((len(sample_rows), n_series), np.nan)
        for rows, series in [complete, *sample.incomplete_row_groups(sample_rows)]:
            scores[np.ix_(rows, series)] = normal_scores(
                errors,
                self.params,
                predictive.weights[rows],
                residuals[rows][..., series],
                scales[:, series[:, None], series],
            )
        return scores
