"""The checks that run both models and compare their traces."""
