"""From replicates or standard errors to confidence limits, and what to warn of on the way."""
