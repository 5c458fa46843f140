"""Runs a model on batches of designs, and an analysis on every case, here or on dask."""
