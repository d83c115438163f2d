"""Simulate samples, run trials, keep checkpoints and summarise coverage."""
