"""What weighs the gap between x and y: a number or a matrix, and how each is learnt."""
