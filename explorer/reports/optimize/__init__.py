"""The text and figures of an optimum or a front."""
