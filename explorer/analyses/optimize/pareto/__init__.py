"""Several objectives: finding the front, and choosing the designs that stand for it."""
