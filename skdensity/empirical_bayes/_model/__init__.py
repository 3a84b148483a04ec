"""What a fitted prior is, and the posteriors that follow from it. Nothing here fits."""
