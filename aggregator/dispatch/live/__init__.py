"""Requests that come from outside while a run goes on: a setpoint on an MQTT topic, and OpenADR events."""
