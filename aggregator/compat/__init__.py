"""All that exists only for the sake of an earlier release."""
