"""The one loop over keys, batches and devices, and the bootstrap schemes."""
