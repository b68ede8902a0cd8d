"""The paper's static problems: geometry in, field out."""
