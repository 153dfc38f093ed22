"""Traces of products of covariance matrices."""
