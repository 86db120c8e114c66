"""What f does. A verdict rests on `field` alone: the folders beside it work in floats."""
