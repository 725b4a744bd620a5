"""Read a user's weather file, and place it in the run's time."""
