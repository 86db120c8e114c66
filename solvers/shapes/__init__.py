"""The ellipsoid that samples favour. It proves nothing, and several strategies start from it."""
