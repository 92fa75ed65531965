"""From a request to a `Job`."""
