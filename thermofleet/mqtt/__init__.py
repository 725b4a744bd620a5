"""Runs over MQTT: the aggregator's side of the rig, checkpoints, and starting all parts on one machine."""
