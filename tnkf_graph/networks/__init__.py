"""Chains, equations, paths and rounding. The quirks of quimb and opt_einsum end here."""
