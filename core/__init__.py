"""What every layer shares: arrays, errors, results, seeds, progress and cancelling."""
