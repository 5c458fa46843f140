"""Any result, shown by its arrays alone: for a kind of analysis that has no reports."""
