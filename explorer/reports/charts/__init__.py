"""The look of the figures, and the charts that several kinds of analysis draw."""
