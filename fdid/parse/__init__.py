"""Text becomes values: numbers, labels, dates, clock times and positions in column names."""
