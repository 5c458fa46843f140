"""Finds the user's own code, and carries it to another process."""
