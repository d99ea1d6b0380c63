"""The Gradeline service and its command line."""
