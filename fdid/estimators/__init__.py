"""Arrays become an estimate and its contributions."""
