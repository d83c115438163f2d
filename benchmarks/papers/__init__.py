"""Every simulation table of the five papers, rerun through jaxboot's public interface."""
