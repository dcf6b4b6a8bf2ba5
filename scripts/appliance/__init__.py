"""What scripts/test-install and scripts/test-pci share."""
