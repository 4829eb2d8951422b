"""One run: what a protocol is, the runner, and a place for each task."""
