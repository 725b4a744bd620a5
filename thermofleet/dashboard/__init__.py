"""The live page of a run, with its controls, its JSON API and its metrics."""
