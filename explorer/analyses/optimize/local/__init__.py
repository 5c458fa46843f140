"""Methods that go from one point to the optimum nearest to it."""
