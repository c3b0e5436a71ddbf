"""The Volterra model whose kernels have low rank, fitted to its free run."""
