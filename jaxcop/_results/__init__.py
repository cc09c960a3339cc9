"""What every floor says to the user: option checks, statuses and tables."""
