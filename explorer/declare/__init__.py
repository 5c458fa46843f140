"""What a user declares: models, variables, units, constraints, distributions and cases."""
