"""Methods that reweight the rows: the bootstrap, its double, the jackknife and influence values."""
