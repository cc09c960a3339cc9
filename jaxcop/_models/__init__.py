"""What a family stands on: parameters and their charts, default formulas, inversion."""
