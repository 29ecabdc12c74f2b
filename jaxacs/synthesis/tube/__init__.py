"""Tube MPC: the error's sets, the tightened limits and the programme that plans the nominal motion."""
