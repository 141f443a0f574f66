"""The parts that models are made of, a file each. `likelihood/protocols.py` says what a part is. Private."""
