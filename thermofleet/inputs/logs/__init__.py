"""Thermostat logs: which files belong to which home, and each home's readings on an even clock."""
