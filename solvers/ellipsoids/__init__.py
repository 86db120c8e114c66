"""Growing an ellipsoid: tuning its shape by samples, and proving its level part by part."""
