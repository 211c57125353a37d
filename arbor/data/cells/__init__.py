"""What cells mean: numbers, dates and words, and the table that holds them."""
