"""The network engine for models with waits, layers, individuals who differ, or tracing."""
