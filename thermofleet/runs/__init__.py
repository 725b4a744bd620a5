"""A run, whatever carries its messages: its rounds, its records and its folder."""
