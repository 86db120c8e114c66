"""Readers for the network files of other tools."""

from pwageom.files.networks.loading import load_network

__all__ = ["load_network"]
