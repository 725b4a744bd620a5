"""Scenarios: their sections, and reading and writing them as TOML."""
