"""Stage 4: refuse the designs and the data from which a model would get a wrong answer."""
