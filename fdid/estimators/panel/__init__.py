"""Estimators for a panel whose treatment may switch on and off."""
