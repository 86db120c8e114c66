"""From the text of equations to a circuit. The text is parsed, and never run."""
