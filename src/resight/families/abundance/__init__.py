"""The models of abundance: closed, Jolly-Seber, Pradel and robust designs."""
