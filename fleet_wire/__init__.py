"""What both ends of the wire share: messages, topics, the MQTT link and the fault model."""
