"""The model in processes of its own, on this machine or on a dask cluster."""
