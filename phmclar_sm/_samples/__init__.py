"""The modelled rows as arrays, wherever they live."""
