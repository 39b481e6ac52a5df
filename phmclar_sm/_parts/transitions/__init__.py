"""The Markov chain of the regimes: its transitions and its initial distribution."""
