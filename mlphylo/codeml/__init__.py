"""codeml's control files."""
