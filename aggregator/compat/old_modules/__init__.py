"""Modules that release 0.1.0 had directly in `aggregator`, which still finds them here."""
