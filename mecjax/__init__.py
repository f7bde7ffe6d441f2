"""Service caching and pricing for mobile edge computing, in JAX."""
