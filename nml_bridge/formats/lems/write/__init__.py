"""Writing equations as LEMS."""
