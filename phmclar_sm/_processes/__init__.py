"""The process class, which holds parameters without data; its simulation and conversion."""
