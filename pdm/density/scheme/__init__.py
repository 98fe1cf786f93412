"""Appendix A: one step of the density equation."""
