"""Why the optimum is where it is: prices, equal designs and conflicting limits."""
