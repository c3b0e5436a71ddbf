"""Released import paths. Their code is in `recordings` and `storage`."""
