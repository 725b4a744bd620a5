"""The past from which a baseline is forecast."""
