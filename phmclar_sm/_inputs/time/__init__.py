"""Parse time indexes, infer their step, continue them, and align one with another."""
