"""Chains side by side, of which each sequence follows one."""
