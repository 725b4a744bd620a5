"""`thermofleet fit`: from thermostat logs to houses that the emulator can run, with honest scores."""
