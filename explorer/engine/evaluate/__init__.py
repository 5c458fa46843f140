"""The one way from an analysis to the model."""
