"""What every layer uses: array helpers, argument checks, warnings and pickling."""
