"""Methods of inference, and the results that they return."""
