"""python -m benchmarks: the speed and memory figures, on the GPU if JAX finds one."""

from benchmarks.speed import main

main()
