"""Result objects, tables and plots."""
