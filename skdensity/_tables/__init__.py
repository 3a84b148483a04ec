"""Data on its way in and out: arrays and data frames, their columns, and keywords for each row."""
