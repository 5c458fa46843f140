"""A sensitivity analysis: which inputs drive each output."""
