"""Arithmetic that proofs rest on: exact rationals and outward-rounded intervals."""
