"""From cells to inputs."""
