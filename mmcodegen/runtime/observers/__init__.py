"""What looks on between steps: the record, events, progress and signals."""
