# Each target is run by make.py, which also works where there is no make.
# C=08 names one page, S=probit.slides one long study, and D=submissions a folder to mark.
# FRESH=1 ignores the cache. SLIDES=1 puts the decks in the book.
PYTHON ?= $(shell command -v python3 || command -v python3.11 || command -v python)
TARGETS := book test quick lint setup accept chapter notebooks slides mark test-mark test-browser repeats bench calibrate wheel clean

.PHONY: $(TARGETS)
.NOTPARALLEL:

$(TARGETS):
	@$(PYTHON) make.py $@ "C=$(C)" "D=$(D)" "S=$(S)" "FRESH=$(FRESH)" "REUSE=$(REUSE)" "SLIDES=$(SLIDES)"
