"""Read a user's fleet file, and check a fleet against its scenario."""
