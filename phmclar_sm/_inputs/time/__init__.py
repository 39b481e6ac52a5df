"""Time indexes: their dates and frequency, and the alignment of one with another."""
