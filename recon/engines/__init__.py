"""The reconstruction methods. They see a matrix and arrays, and no files."""
