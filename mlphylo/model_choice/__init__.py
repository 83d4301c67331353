"""Ranking models by information criteria and by prediction."""
