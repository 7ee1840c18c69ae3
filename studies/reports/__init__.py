"""What one dashboard page shows."""
