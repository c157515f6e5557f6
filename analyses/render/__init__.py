"""Tables as text, LaTeX and HTML; figures in one style; results as files."""
