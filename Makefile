# Each target is run by make.py, which also works where there is no make.
# C=08 names one page, and S=probit.slides one long study. RENDERER=quarto or preview forces a
# renderer. FRESH=1 ignores the cache.
PYTHON ?= $(shell command -v python3 || command -v python3.11 || command -v python)
TARGETS := book test quick lint setup accept chapter notebooks repeats bench calibrate wheel clean

.PHONY: $(TARGETS)
.NOTPARALLEL:

$(TARGETS):
	@$(PYTHON) make.py $@ "C=$(C)" "S=$(S)" "RENDERER=$(RENDERER)" "FRESH=$(FRESH)" "REUSE=$(REUSE)"
