"""What runs leave on disk. Each format carries a version, and stays readable for good."""
