"""Sentences, figures and pages made from labelled results. Nothing here computes a statistic."""
