"""Helpers that every layer uses: arrays, argument checks, parallel jobs, warnings and pickling."""
