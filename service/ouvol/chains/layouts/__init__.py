"""What is peculiar to each source of files."""
