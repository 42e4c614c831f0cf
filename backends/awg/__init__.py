"""Arbitrary waveform generators and sequencers."""
