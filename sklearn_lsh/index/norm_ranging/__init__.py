"""Norm-ranging LSH for Kreĭn sketches, and its calibration."""
