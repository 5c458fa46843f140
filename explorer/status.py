"""What became of a design, as the codes of a result's `status`."""

PENDING, OK, INFEASIBLE, FAILED = range(4)
STATUS_WORDS = ("pending", "ok", "infeasible", "failed")
