"""Tables of designs: a sweep, a sample, or the user's own."""
