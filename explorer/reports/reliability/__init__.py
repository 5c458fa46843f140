"""The text and figures of failure probabilities."""
