"""From a scan to a volume: plan the job, then take it slab by slab."""
