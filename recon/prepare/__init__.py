"""From what the detector recorded to sinograms that an engine can use."""
