"""Algorithm 2 as published: one antenna at a time moves while the combiners Ω stay fixed."""
