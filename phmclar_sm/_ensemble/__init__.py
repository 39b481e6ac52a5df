"""The ensemble: switching models and classifiers, averaged through one Markov chain."""
