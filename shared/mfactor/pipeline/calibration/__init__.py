"""The slow loop: key data from the whole record, and the life of an instrument model from its fit to its revert."""
