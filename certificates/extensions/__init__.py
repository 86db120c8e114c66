"""Certificate types that are written as a user would: against the public API alone."""
