"""The aggregator's process: its connections, clocks, round loop and checkpoint."""
