"""Units: their spellings, their conversion through pint, and their products and powers."""
