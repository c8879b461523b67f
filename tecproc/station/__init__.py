"""What one station's rays give by themselves."""
