"""Scores, from what the loads really drew."""
