"""Logs that are named arrays: MATLAB's .mat, and numpy's .npz and .npy."""
