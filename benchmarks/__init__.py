"""Speed benchmarks, the GPU compile check, and the papers' simulations. Run each with `python -m`."""
