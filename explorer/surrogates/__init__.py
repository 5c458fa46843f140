"""Cheap stand-ins for a model, fitted to its runs. Plain arrays: nothing here knows of studies."""
