"""The code behind the chapter on Markov chains."""
