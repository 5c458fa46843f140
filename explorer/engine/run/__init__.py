"""The loop over cases: where each runs, and how far it is."""
