"""The model's answers on disk."""
