"""Field trials: simulated studies with known truths, analysed with the defaults. README.md says how to run them."""
