"""Growing a basin by carrying cells along the motion into a core."""
