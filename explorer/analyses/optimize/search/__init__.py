"""The search over the whole space, for one objective."""
