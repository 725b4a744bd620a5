"""The setpoint of each round: generated, read from a user's file, or recorded from a live run."""
