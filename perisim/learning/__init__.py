"""Joins the surrogate package to data sets and to the loop. Most of it loads torch."""
