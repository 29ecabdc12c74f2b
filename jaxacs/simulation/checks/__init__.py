"""What is wrong or doubtful in a scenario, or in how far its flights went."""
