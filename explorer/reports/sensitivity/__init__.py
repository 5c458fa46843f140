"""The text and figures of sensitivity indices."""
