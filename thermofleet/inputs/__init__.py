"""What drives a run: its signal, weather and fleet, built in or from the user's files."""
