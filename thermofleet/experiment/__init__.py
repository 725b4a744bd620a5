"""A scenario as a run, whatever carries its messages: what feeds the aggregator, and what scores it."""
