"""Text, figures and HTML, made from a result's arrays and metadata.

`summary`, `answers`, `figures` and `html` are the four views of a result. What they show of each
kind of analysis comes from that kind's folder; `kinds` lists them.
"""
