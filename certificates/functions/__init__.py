"""What certificates hold: gauges, ellipsoids and trees of cells, and how each is stored."""
