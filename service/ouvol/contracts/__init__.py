"""What can be priced. Each kind has a file with its fields, its checks and its result."""
