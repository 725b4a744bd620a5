"""What a run leaves its user: the files of its folder, and the `Result` that Python gets."""
