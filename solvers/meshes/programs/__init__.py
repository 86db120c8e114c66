"""The linear programs whose solutions are candidate certificates."""
