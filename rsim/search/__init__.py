"""The searches. They do no I/O: they yield requests, and records for others to consume."""
