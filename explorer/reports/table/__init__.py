"""The text and figures of sweeps, samples and tables of designs."""
