"""Who is compared with whom: cohorts, cells, two-period comparisons and panels."""
