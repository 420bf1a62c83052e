"""What a config file may say, with every default."""
