"""A reliability analysis: how often each limit is violated."""
