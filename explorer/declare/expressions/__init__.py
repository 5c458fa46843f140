"""The arithmetic of constraints, rules and objectives. Texts are parsed, and never run."""
