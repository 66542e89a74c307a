"""The one comparison of two models, which `lift` and `verify` share."""
