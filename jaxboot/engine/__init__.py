"""Random counts, batching and devices. Nothing here knows what a statistic is."""
