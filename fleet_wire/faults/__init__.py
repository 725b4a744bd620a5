"""Injected faults, and the faulty channel that applies them."""
