"""The parts of `scripts/compare` and `scripts/instructions`."""
