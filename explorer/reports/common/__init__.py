"""What the reports of all kinds of analysis share."""
