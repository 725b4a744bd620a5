"""Pages that open offline: the kit that they are built from, and the report of a run."""
