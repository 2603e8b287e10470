"""What is fitted: the family of sigma, the term structure, starting values and what is held."""
