"""What tuning and training share: their tables, the cost of a batch of cases, two searches and the final test."""
