"""Checking that translations of a model are the same model: by their equations, and by their traces."""

from nml_bridge.verify.pipeline import verify_sides
from nml_bridge.verify.verification import Verification

__all__ = ["Verification", "verify_sides"]
