"""The analyses. Each turns one case into arrays."""
