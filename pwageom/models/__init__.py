"""What f is: text, networks and pieces as models, with the proof that every term is defined."""
