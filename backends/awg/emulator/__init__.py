"""SCPI instruments emulated on loopback."""
