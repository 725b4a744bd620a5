"""What the aggregator can know of the fleet, from its messages, its own past and the weather. No I/O."""
