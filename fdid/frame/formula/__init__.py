"""A formula becomes an outcome, covariates and a design matrix."""
