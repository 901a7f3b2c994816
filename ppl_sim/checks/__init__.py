"""Checks on a study. Each gives a verdict, a number and a sentence."""
