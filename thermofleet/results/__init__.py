"""What a run leaves its user: its folder, tables and summary, and the `Result` that Python gets."""
