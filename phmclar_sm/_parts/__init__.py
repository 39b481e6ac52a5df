"""The factors of the likelihood: transitions, emissions, labels and the initial distribution."""
