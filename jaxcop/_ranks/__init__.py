"""The gate for user data, ordering, dominance sums and soft ranks."""
