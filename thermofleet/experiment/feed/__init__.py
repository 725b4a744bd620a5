"""What a scenario gives the aggregator: setpoints, events and a baseline.

Nothing here may import a score, a twin or the emulator. The exceptions are `oracle.py`, and `past.py`,
which emulates only the days before the run.
"""
