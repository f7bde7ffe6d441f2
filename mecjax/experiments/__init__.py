"""Configuration, batching and sharding, results and plots.

This module imports nothing, so that light commands can use `text` without loading JAX.
"""
