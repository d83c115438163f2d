"""What is computed on a row of weights."""
