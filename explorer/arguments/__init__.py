"""Reads the arguments of a study that are files, tables or earlier results."""
