"""From an obstacle estimate to the region that the ego must stay out of."""
