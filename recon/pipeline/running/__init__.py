"""From a `Job` to a volume."""
