"""Gilbert and Chilvers' models of pupping, from the behaviour of cows."""
