"""Arrays, random draws, units, errors, and the load models. No I/O and no MQTT."""
