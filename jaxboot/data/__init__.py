"""The sample: how its fields are read and checked, and its groups, strata and subjects."""
