"""The study of achieved error rates that "auto" rests on."""
