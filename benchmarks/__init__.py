"""Speed benchmarks, the GPU compile check, and the papers' simulations. Run each as a module from the repository's root."""
