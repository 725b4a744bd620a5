"""What a scenario gives the aggregator: setpoints, events and a baseline.

Nothing here may import a score, a twin or the emulator. `oracle.py` is the one exception.
"""
