"""Equations as a graph of exact terms, and the identities that bring it into a provable form."""
