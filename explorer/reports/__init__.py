"""Text, figures and HTML, made from a result's arrays and metadata."""
